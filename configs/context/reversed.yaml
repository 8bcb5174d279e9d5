defaults:
  - none
  - _self_

directions: [reversed]
