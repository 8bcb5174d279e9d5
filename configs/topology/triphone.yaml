defaults:
  - monophone
  - _self_

triphones:
  tied_states: 1000  # at most
  min_frames: 200    # of training data for each tied state
  as_classes: false  # true ties them before the network is trained, and gives it a class for each
  across_words: false  # true lets a word's first phone see the last one of the word before
