_target_: dsr.estimator.Mlp
hidden: 500
layers: 1
context: 3  # frames on each side
spacing: 1
activation: sigmoid
dropout: 0.0
training:
  _target_: dsr.training.hybrid.modules.window.MlpModule
  optimizer: adam      # adam, sgd, rprop or batch_rprop
  learning_rate: null  # null suits the optimiser
  weight_decay: 0.01
  epochs: 2            # before the realignment, and again after it
  patience: 3          # epochs without a lower frame error before training stops
  frames_per_update: 512
