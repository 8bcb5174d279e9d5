# @package _global_
# The feature-transmitting baseline with monophones.
defaults:
  - override /corpus: an4
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian
  - override /topology: monophone

normaliser:
  level: []  # as in digits_gmm
acoustic:
  mixtures: 8
hmm:
  passes: 2
