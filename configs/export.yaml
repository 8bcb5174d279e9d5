defaults:
  - command
  - _self_

checkpoint: null  # a run's checkpoints/final.ckpt
model: null       # or a model folder, or its server alone
out: ???

int8: false  # 8-bit weights in the client's fully connected layers

lexicon: null         # replaces the model's; it must use the same phones
language_model: null  # an ARPA file, or `loop`

decoding:  # null keeps the tuned value
  acoustic_scale: null
  insertion_penalty: null
  beam: null
  max_active: null
  endpoint_ms: null
