# @package _global_
# Semi-continuous HMMs behind split VQ, with a forward and a reversed phone recogniser beside them.
defaults:
  - override /corpus: an4
  - override /estimator: none
  - override /codec: split_vq
  - override /topology: monophone
  - override /acoustic: semi_continuous
  - override /context: both

hmm:
  passes: 4
