# For several hours of speech, where capacity is scarcer than data.
defaults:
  - mlp_deep
  - _self_

hidden: 384
context: 5
dropout: 0.0
training:
  epochs: 1
  learning_rate: 0.002
