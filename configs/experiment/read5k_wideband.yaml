# @package _global_
# `read5k_best` at 16 kHz, with a narrower search.
defaults:
  - read5k_best

frontend:
  sample_rate: 16000
  bands: 40
decoding:
  beam: 14
  max_active: 4000
