# @package _global_
# The forward phone recogniser with different numbers of state clusters.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: an4_context
      context: forward
      context.clusters: 5,10,15,20,25,30
