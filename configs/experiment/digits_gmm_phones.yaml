# @package _global_
# The feature-transmitting baseline with phoneme HMMs.
defaults:
  - digits_gmm
  - override /topology: monophone
