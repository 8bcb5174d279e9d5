# @package _global_
# The frame-wise merge against two-level dynamic programming.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: digits_multiband
      frontend: two_bands,four_bands
      merge: frames,two_level
