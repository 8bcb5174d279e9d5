# @package _global_
# HMM recombination of two bands.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: digits_multiband
      merge: recombination
      merge.asynchrony: 0,1,2,3
