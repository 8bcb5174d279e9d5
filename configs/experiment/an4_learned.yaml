# @package _global_
# `an4_best` behind a vector quantiser that learns with it, under a price for its bits.
defaults:
  - an4_best
  - override /codec: learned_vq

codec:
  bit_rate: 130
end_to_end:
  channel_epochs: 5
  channel_learning_rate: 0.001
