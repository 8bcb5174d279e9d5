# @package _global_
# The recurrent net on the states of monophones, trained by truncated BPTT with RPROP.
defaults:
  - override /corpus: an4
  - override /estimator: rnn_small
  - override /topology: monophone

topology:
  targets: state
