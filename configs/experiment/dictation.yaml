# @package _global_
# The built-in model: learned features at 200 to 800 bit/s, for a Whisper server.
defaults:
  - override /corpus: open_speech
  - override /recipe: dictation

warm_start: dictation-1
trainer:
  gradient_clip_val: 2.0
