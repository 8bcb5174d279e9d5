# @package _global_
# The feature-transmitting baseline, with the whole-word HMMs of the Aurora recipe: 16 passes with splitting.
defaults:
  - override /corpus: digits
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian

topology:
  tie_sp: true
acoustic:
  mixtures: 3
  pause_mixtures: 6
hmm:
  passes: 4
