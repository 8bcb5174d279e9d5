# @package _global_
defaults:
  - modern
  - override /corpus: read5k
  - override /estimator: conv_gru_large
  - override /codec: runners_up_1200
  - override /topology: triphone

new_words: pronounce
augment:
  copies: 3
  noise_share: 0.15
  noise_snr_db: [15, 35]
topology:
  states: 2
  triphones:
    tied_states: 500
    min_frames: 400
    as_classes: true
    across_words: true
bootstrap:
  hours: 1.5
  mixtures: 8
hmm:
  hours: 2
end_to_end:
  epochs: 12
  channel_epochs: 1
  utterances_per_update: 6
decoding:
  beam: 14
  max_active: 4000
