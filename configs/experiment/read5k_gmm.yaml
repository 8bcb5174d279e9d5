# @package _global_
# The feature-transmitting baseline with triphones.
defaults:
  - read5k_mlp
  - override /estimator: none
  - override /codec: split_vq
  - override /acoustic: gaussian

topology:
  triphones:
    tied_states: 600
acoustic:
  mixtures: 6
