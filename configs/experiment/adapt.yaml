# @package _global_
# A few minutes of speech adapt a trained model, such as `english`. `init=MODEL` alone chooses this experiment.
defaults:
  - modern
  - override /augment: realistic
  - override /topology: monophone

init: ???
keep_hmms: true
new_words: pronounce
estimator:
  training:
    learning_rate: 0.001
    weight_decay: 0.0
    epochs: 3
augment:
  copies: 3
  telephone_share: 0.1
topology:
  states: 2
bootstrap:
  realignments: 1
end_to_end:
  epochs: 20
  channel_epochs: 2
  learning_rate: 0.0006
  channel_learning_rate: 0.0002
  weight_decay: 0.0
  utterances_per_update: 12
  masked_bands: 0.08
  masked_frames: 0.03
decoding:
  beam: 18
