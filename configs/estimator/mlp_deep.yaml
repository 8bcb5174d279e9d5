# Beyond the papers: three ReLU layers on nine frames that span 170 ms.
defaults:
  - mlp
  - _self_

hidden: 256
layers: 3
context: 4
spacing: 2
activation: relu
dropout: 0.1
training:
  epochs: 4
