defaults:
  - recombination
  - _self_

min_lead_ms: 10
