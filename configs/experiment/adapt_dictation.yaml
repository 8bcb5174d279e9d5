# @package _global_
# Recordings without transcripts adapt a dictation model. `init=dictation` alone chooses this experiment.
defaults:
  - dictation

init: dictation
gain_control: null
encoder: {gated: false}  # it keeps what it has
scenes:  # milder than in the full training, since it is short
  snr_db: [5, 30]
  burst_share: 0.1
  burst_db: [-6, 14]
loss: {tokens: 0}  # its gradient is noisy, and has not been shown to help in a few hundred steps
phases:
  spectra: {epochs: 0}
  tiny: {epochs: 0}
  both: {teachers: [tiny, base], epochs: 3, learning_rate: [0.0003, 0.0]}
  words: {epochs: 0}
  more_words: {epochs: 0}
