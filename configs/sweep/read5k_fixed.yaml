# @package _global_
# The first network of read5k_tied with fixed posteriors.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: mlp_wide
      estimator.training.epochs: 3
      bootstrap.realignments: 0
      topology.targets: phone
      topology: monophone
      acoustic: fixed
