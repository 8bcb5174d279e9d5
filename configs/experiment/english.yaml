# @package _global_
# The built-in model: tied posteriors of general English, for any grammar.
defaults:
  - modern
  - override /corpus: open_english
  - override /augment: realistic
  - override /topology: triphone

new_words: pronounce
gain_control: true
frontend:
  sample_rate: 16000
  bands: 40
estimator:
  width: 256
  layers: 8
  dropout: 0.0
augment:
  copies: 1
  speeds: [0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.25]
  equaliser_db: 5
  noise_snr_db: [0, 25]
  noise_folders: [noise/known, esc10]
  telephone_share: 0.3
topology:
  states: 2
  triphones:
    tied_states: 512
    min_frames: 1000
    as_classes: true
bootstrap:
  hours: 1.5
  mixtures: 8
hmm:
  hours: 1.5
end_to_end:
  epochs: 2
  channel_epochs: 1
  channel_share: 0.4
  learning_rate: 0.003
  channel_learning_rate: 0.0005
  weight_decay: 0.05
  utterances_per_update: 16
  masked_bands: 0.08
  masked_frames: 0.03
  tempos: [0.65, 0.8, 0.9, 1.0, 1.0, 1.0, 1.0, 1.1]  # commands are spoken more slowly than books are read
decoding:
  beam: 14
  max_active: 4000
