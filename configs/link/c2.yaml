defaults:
  - none
  - _self_

mean_loss: 0.09
conditional_loss: 0.33
