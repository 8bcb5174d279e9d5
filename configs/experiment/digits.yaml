# @package _global_
defaults:
  - override /corpus: digits
