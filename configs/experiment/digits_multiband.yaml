# @package _global_
# Two bands with an MLP each, sent as two streams, and phoneme HMMs.
defaults:
  - override /corpus: digits
  - override /frontend: two_bands
  - override /estimator: band_mlps
  - override /topology: monophone
  - override /merge: frames

deltas:
  window: 4
  acceleration_window: 0
topology:
  targets: state
