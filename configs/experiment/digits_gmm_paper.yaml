# @package _global_
# The feature-transmitting baseline at the paper's size: whole words with 3 Gaussians, and 6 in a pause.
defaults:
  - digits_gmm
  - _self_

acoustic:
  mixtures: 3
  pause_mixtures: 6
