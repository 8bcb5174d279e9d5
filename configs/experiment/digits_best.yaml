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
topology:
  states: 6
end_to_end:
  epochs: 50
