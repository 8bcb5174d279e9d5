_target_: dsr.estimator.Rnn
feedback: 400
delay: 3  # frames
training:
  _target_: dsr.training.hybrid.modules.bptt.BpttModule
  optimizer: rprop     # adam, sgd, rprop or batch_rprop
  learning_rate: null  # null suits the optimiser
  weight_decay: 0.01
  epochs: 3            # before the realignment, and again after it
  patience: 3          # epochs without a lower frame error before training stops
  frames_per_update: 2048
  block_frames: 16     # how far back the gradient goes
