# For GPUs that compute in bfloat16.
defaults:
  - default
  - _self_

precision: bf16-mixed
