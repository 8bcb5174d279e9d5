# @package _global_
# Recordings without transcripts adapt a dictation model. `init=dictation` alone chooses this experiment.
defaults:
  - dictation

init: dictation
gain_control: null
scenes:  # milder than in a training from nothing, since it is short
  noise_share: 0.45
  snr_db: [5, 30]
  burst_share: 0.1
  burst_db: [-6, 14]
loss: {tokens: 0}  # its gradient is noisy, and has not been shown to help in a few hundred steps
phases:
  spectra: {epochs: 0}
  tiny: {epochs: 0}
  both: {epochs: 2, learning_rate: [0.0003, 0.0]}
  small: {epochs: 0}
