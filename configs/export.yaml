defaults:
  - command
  - _self_

checkpoint: ???
out: ???

decoding:  # null keeps the tuned value
  acoustic_scale: null
  insertion_penalty: null
  beam: null
  max_active: null
