# @package _global_
# Discrete whole-word HMMs on the labels of split VQ.
defaults:
  - override /corpus: digits
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: discrete

topology:
  tie_sp: true
hmm:
  hours: null
