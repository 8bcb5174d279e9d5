defaults:
  - mlp
  - _self_

hidden: 1000  # as the papers use for WSJ0
