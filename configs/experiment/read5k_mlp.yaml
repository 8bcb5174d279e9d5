# @package _global_
# What the papers' rows on 5,000 words start from: an MLP on monophone states, and triphones on the server.
defaults:
  - override /corpus: read5k
  - override /augment: none
  - override /estimator: mlp_large
  - override /topology: triphone

new_words: garbage  # the papers guess no pronunciations
topology:
  targets: state
bootstrap:
  hours: 1.5
  mixtures: 8
hmm:
  hours: 4.2
  passes: 2
decoding:
  beam: 14
  max_active: 4000
