# @package _global_
# Recordings without transcripts adapt a dictation model. `init=dictation` alone chooses this experiment.
defaults:
  - dictation

init: dictation
gain_control: null
phases:
  spectra: {epochs: 0}
  tiny: {epochs: 0}
  both: {epochs: 2, learning_rate: [0.0003, 0.0]}
  small: {epochs: 0}
