# @package _global_
# The first network of read5k_tied with fixed posteriors, as in the paper and with a floor.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: mlp_wide
      estimator.training.epochs: 1
      bootstrap.realignments: 0
      topology.targets: phone
      topology: monophone
      acoustic: fixed
      acoustic.floor: 0.0,0.001
