# @package _global_
# The feature-transmitting baseline with phoneme HMMs.
defaults:
  - override /corpus: digits
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian
  - override /topology: monophone

acoustic:
  mixtures: 5
hmm:
  passes: 4
