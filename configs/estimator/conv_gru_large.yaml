defaults:
  - conv_gru
  - _self_

width: 224
layers: 5
