# @package _global_
# `read5k_best` at 16 kHz, with a deeper network that sees 240 ms ahead, more tied states and a longer training.
defaults:
  - read5k_best

frontend:
  sample_rate: 16000
  bands: 40
estimator:
  layers: 8
  lookahead: 8
augment:
  copies: 1
topology:
  triphones:
    tied_states: 800
    min_frames: 200
bootstrap:
  hours: 1
hmm:
  hours: 1
end_to_end:
  epochs: 40
  utterances_per_update: 16
  learning_rate: 0.005
  masked_frames: 0.08
  tempos: [0.9, 1.0, 1.1, 1.2]
