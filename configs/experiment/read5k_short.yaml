# @package _global_
# A plain `read5k_best` in minutes, for trying one change at a time: two epochs frame by frame, and no channel.
defaults:
  - read5k_best
  - override /codec: none

new_words: garbage
topology:
  triphones:
    across_words: false
estimator:
  training:
    epochs: 2
hmm:
  hours: 0.5
end_to_end:
  epochs: 0
  channel_epochs: 0
decoding:
  beam: 14
  max_active: 4000
