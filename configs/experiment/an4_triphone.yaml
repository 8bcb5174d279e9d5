# @package _global_
defaults:
  - override /corpus: an4
  - override /estimator: mlp_deep
  - override /topology: triphone

topology:
  targets: state
hmm:
  hours: null
