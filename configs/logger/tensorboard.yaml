# For `tensorboard --logdir OUT/logs`.
tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  default_hp_metric: false
