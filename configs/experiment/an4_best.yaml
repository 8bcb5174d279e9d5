# @package _global_
defaults:
  - modern
  - override /corpus: an4
  - override /topology: triphone

gain_control: auto
augment:
  noise_share: 0.25
  noise_snr_db: [15, 35]
  pause_share: 0.2
  tight_share: 0.1
  no_speech_share: 0.02
  voice_share: 0.02  # 20 epochs on 38 minutes are too few to learn more of these two
  room_share: 0.03
topology:
  states: 2
  triphones:
    tied_states: 250
    min_frames: 400
    as_classes: true
end_to_end:
  epochs: 20
