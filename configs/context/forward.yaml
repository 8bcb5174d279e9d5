defaults:
  - none
  - _self_

directions: [forward]
