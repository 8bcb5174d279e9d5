defaults:
  - conv_gru
  - _self_

width: 256
layers: 6
