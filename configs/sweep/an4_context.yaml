# @package _global_
# Each phone recogniser against the baseline.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: an4_context
      context: none,forward,reversed,both
