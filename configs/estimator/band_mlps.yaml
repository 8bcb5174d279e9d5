_target_: dsr.estimator.BandMlps
weights: 209000  # of all bands together
context: 4       # frames on each side
training:
  _target_: dsr.training.hybrid.modules.window.MlpModule
  optimizer: adam
  learning_rate: null  # null suits the optimiser
  weight_decay: 0.01
  epochs: 2
  patience: 3
  frames_per_update: 512
