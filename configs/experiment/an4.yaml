# @package _global_
defaults:
  - override /corpus: an4
  - override /topology: monophone
