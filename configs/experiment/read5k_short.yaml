# @package _global_
# `read5k_best` cut to minutes, for trying one change at a time: two epochs frame by frame, and no channel.
defaults:
  - read5k_best
  - override /codec: none

augment:
  copies: 1
estimator:
  training:
    epochs: 2
hmm:
  hours: 0.5
end_to_end:
  epochs: 0
  channel_epochs: 0
