# @package _global_
defaults:
  - modern
  - override /corpus: digits
  - override /codec: runners_up_300

stride: 4
estimator:
  width: 160
  lookahead: 3
augment:
  speeds: [0.9, 0.95, 1.0, 1.0, 1.05, 1.1]
  noise_share: 0.5
  noise_snr_db: [-2, 15]
topology:
  states: 4
