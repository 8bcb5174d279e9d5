defaults:
  - monophone
  - _self_

triphones:
  tied_states: 1000  # at most
  min_frames: 200    # of training data for each tied state
