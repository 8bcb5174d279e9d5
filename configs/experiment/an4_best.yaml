# @package _global_
defaults:
  - modern
  - override /corpus: an4
  - override /topology: triphone

augment:
  noise_share: 0.25
  noise_snr_db: [15, 35]
topology:
  states: 2
  triphones:
    tied_states: 250
    min_frames: 400
    as_classes: true
end_to_end:
  epochs: 20
