# @package _global_
# What the `_best` experiments share: a streaming network on 30 ms frames, trained end to end, and a low-rate codec.
defaults:
  - override /augment: realistic
  - override /frontend: log_mel
  - override /estimator: conv_gru
  - override /codec: runners_up

stride: 3
deltas:
  window: 0
augment:
  copies: 2
  speeds: [0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15]
  gain_db: 15
  noise_share: 0.4
  noise_snr_db: [10, 30]
  babble_share: 0.4
topology:
  targets: state
  skips: true
bootstrap:
  hours: 0.3
  realignments: 0
hmm:
  hours: 0.5
  passes: 1
end_to_end:
  epochs: 12
  channel_epochs: 2
