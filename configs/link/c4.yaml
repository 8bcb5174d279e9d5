defaults:
  - none
  - _self_

mean_loss: 0.385
conditional_loss: 0.6
