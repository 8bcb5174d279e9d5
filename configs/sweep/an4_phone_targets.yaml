# @package _global_
# The MLP against the recurrent net, with a class for each phone.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      corpus: an4
      estimator: mlp_wide,rnn
      topology: monophone,triphone
