_target_: dsr.estimator.ConvGru
channels: 32
width: 192
layers: 4
lookahead: 4  # frames of `stride` x 10 ms
dropout: 0.1
training:
  _target_: dsr.training.hybrid.modules.bptt.BpttModule
  optimizer: muon
  learning_rate: null  # null suits the optimiser
  weight_decay: 0.1
  epochs: 1
  patience: 3
  frames_per_update: 1536
  block_frames: 48
