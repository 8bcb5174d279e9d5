# @package _global_
# The papers' MLP with tied posteriors. One pass over the three copies of the data keeps it short.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: mlp_wide
      estimator.training.epochs: 1
      bootstrap.realignments: 0
      topology.targets: phone,state
      topology: monophone,triphone
