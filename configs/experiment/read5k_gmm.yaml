# @package _global_
# The feature-transmitting baseline with triphones.
defaults:
  - read5k_mlp
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian

normaliser:
  level: []  # as in digits_gmm
topology:
  triphones:
    tied_states: 600
acoustic:
  mixtures: 6
