# @package _global_
# The papers' channel, the highest posteriors in fixed bits, behind a newer network with a short sequence training.
defaults:
  - read5k_best
  - override /codec: top_n

estimator:
  training:
    epochs: 2
codec:
  n: 10
end_to_end:
  epochs: 3
  channel_epochs: 0
