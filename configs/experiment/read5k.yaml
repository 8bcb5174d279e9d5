# @package _global_
# The papers' scheme with a newer network: trained frame by frame, and sent as the highest posteriors in fixed bits.
defaults:
  - read5k_best
  - override /codec: top_n

estimator:
  training:
    epochs: 2
codec:
  n: 10
end_to_end:
  epochs: 0
  channel_epochs: 0
