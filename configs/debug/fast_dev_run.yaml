# @package _global_
# One batch through each Lightning module, to see that the code runs.
trainer:
  fast_dev_run: true
