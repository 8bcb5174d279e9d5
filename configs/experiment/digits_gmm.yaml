# @package _global_
# The feature-transmitting baseline: the whole-word HMMs of the Aurora recipe, split further than its 3 and 6 Gaussians.
defaults:
  - override /corpus: digits
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian

normaliser:
  level: []  # keeps the absolute energy, which Gaussians miss more than a network does
topology:
  tie_sp: true
acoustic:
  mixtures: 12
  pause_mixtures: 16
hmm:
  hours: 2.5
  passes: 2
