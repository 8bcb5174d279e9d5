# @package _global_
# Only the server's voice activity detector, for the streams of a dictation model. Its client and its spectra stay.
defaults:
  - dictation

init: dictation
trained: detector
scenes:
  speeds: [0.8, 1.1]
  pause_share: 0.3
  no_speech_share: 0.45
  noise_share: 0.65
  snr_db: [3, 35]
  burst_share: 0.12
  telephone_share: 0.25
batches: {scenes: 6, frames: 80, words: 32, lossy_share: 0.15}
loss: {words: 1.0}
weight_decay: 0.1
phases:
  spectra: {epochs: 8, learning_rate: [0.0015, 0.0]}
  tiny: {epochs: 0}
  both: {epochs: 0}
  words: {epochs: 0}
  more_words: {epochs: 0}
