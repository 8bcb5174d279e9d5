# @package _global_
# The MLP against the recurrent net, with a class for each HMM state.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      corpus: an4
      estimator: mlp_wide,rnn_small
      topology: monophone,triphone
      topology.targets: state
