# @package _global_
# `read5k_best` at 16 kHz.
defaults:
  - read5k_best

frontend:
  sample_rate: 16000
  bands: 40
