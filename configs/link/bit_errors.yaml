defaults:
  - none
  - _self_

bit_error_rate: 0.003
