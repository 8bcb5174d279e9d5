defaults:
  - none
  - _self_

mean_loss: 0.006
conditional_loss: 0.147
