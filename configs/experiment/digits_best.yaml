# @package _global_
defaults:
  - modern
  - override /corpus: digits
  - override /codec: runners_up_300

estimator:
  width: 160
augment:
  noise_share: 0.5
  noise_snr_db: [-2, 15]
  pause_share: 0.35  # its CMVN moves in a long pause, and the network must learn to bear that
topology:
  states: 6
end_to_end:
  epochs: 50
