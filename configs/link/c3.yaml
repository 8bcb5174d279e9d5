defaults:
  - none
  - _self_

mean_loss: 0.286
conditional_loss: 0.5
