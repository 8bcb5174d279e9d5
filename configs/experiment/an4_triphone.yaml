# @package _global_
# The papers' scheme with a newer network: monophone states trained frame by frame, and triphones on the server.
defaults:
  - override /corpus: an4
  - override /frontend: log_mel
  - override /estimator: conv_gru
  - override /topology: triphone

stride: 2
deltas:
  window: 0
augment:
  copies: 8
  speeds: [0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15]
estimator:
  width: 160
  dropout: 0.2
  training:
    epochs: 2
codec:
  n: 8
topology:
  targets: state
  skips: true
  triphones:
    min_frames: 100
hmm:
  hours: 2
  passes: 2
