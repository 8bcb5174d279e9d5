# @package _global_
# Gaussian monophones behind split VQ.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: read5k_mlp
      estimator: none
      codec: split_vq
      acoustic: gaussian
      topology: monophone
      acoustic.mixtures: 10,12
