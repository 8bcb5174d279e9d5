# @package _global_
# The paper's MLP on the states of monophones, at 4,400 bit/s.
defaults:
  - override /corpus: an4
  - override /topology: monophone
  - override /codec: top_4x4

topology:
  targets: state
estimator:
  training:
    epochs: 3
