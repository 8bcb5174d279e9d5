# @package _global_
# A codec that learns against one that is fitted, at the same rate and with the same training.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: an4_learned
      seed: 0,1,2
      codec: posterior_vq,learned_vq
