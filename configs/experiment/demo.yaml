# @package _global_
# As much of `digits_best` as fits into five minutes on two cores, on whichever digits are present.
defaults:
  - modern
  - override /codec: runners_up_300

estimator:
  width: 128
augment:
  noise_share: 0.5
  noise_snr_db: [-2, 15]
topology:
  states: 6
end_to_end:
  epochs: 4
  channel_epochs: 0
