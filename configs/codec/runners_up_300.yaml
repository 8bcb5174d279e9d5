defaults:
  - runners_up
  - _self_

bit_rate: 300
