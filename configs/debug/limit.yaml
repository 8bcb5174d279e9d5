# @package _global_
# All epochs, but only a few batches of each.
trainer:
  limit_train_batches: 20
  limit_val_batches: 5
