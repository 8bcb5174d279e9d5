# @package _global_
# The best on 5,000 words at 8 kHz: a deep network that sees 240 ms ahead, and triphones across words.
defaults:
  - modern
  - override /corpus: read5k
  - override /estimator: conv_gru_large
  - override /codec: runners_up_1200
  - override /topology: triphone

new_words: pronounce
estimator:
  layers: 8
  lookahead: 8
augment:
  copies: 1
  noise_share: 0.15
  noise_snr_db: [15, 35]
topology:
  states: 2
  triphones:
    tied_states: 800
    min_frames: 200
    as_classes: true
    across_words: true
bootstrap:
  hours: 1
  mixtures: 8
hmm:
  hours: 1
end_to_end:
  epochs: 40
  channel_epochs: 1
  utterances_per_update: 16
  learning_rate: 0.005
  masked_frames: 0.08
  tempos: [0.9, 1.0, 1.1, 1.2]
decoding:
  beam: 20
  max_active: 20000
