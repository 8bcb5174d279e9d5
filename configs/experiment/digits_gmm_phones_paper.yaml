# @package _global_
# The same with phoneme HMMs, which have 5 Gaussians in the paper.
defaults:
  - digits_gmm_paper
  - override /topology: monophone
  - _self_

acoustic:
  mixtures: 5
