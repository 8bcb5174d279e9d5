# @package _global_
# The paper's system: MLP, whole words, 4,400 bit/s. It trains twice as long as the default does.
defaults:
  - override /corpus: digits

estimator:
  training:
    epochs: 4
