# @package _global_
# The papers' MLP with tied posteriors.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: mlp_wide
      estimator.training.epochs: 3
      bootstrap.realignments: 0
      topology.targets: phone,state
      topology: monophone,triphone
