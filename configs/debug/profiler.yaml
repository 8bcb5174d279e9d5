# @package _global_
# Where the time of a few batches goes: out/logs/STEP/fit-profile.txt.
trainer:
  profiler: simple
  limit_train_batches: 50
  limit_val_batches: 5
