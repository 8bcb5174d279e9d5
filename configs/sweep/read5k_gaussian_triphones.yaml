# @package _global_
# Gaussian triphones behind split VQ.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: none
      codec: split_vq
      acoustic: gaussian
      topology.triphones.tied_states: 600
      acoustic.mixtures: 6,12
