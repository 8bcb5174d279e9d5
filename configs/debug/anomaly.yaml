# @package _global_
# Stops at the operation whose gradient is NaN. Workers are off, so that a debugger can follow.
trainer:
  detect_anomaly: true
  workers: 0
