# Keeps to 44 bits a frame when there are 65 to 128 classes, whose index takes 7 bits.
defaults:
  - top_n
  - _self_

bits: 4
