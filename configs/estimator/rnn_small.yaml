defaults:
  - rnn
  - _self_

feedback: 300  # as the paper uses with state targets
