defaults:
  - command
  - _self_
  - corpus: default
  - link: none

model: ???
tests: null  # a list of the corpus's test sets, measured_room, simulated_room and band_noise; null is the corpus's
speech_codec: null  # codec2_700c, codec2_1200, codec2_3200 or opus_6000: the audio goes through it first
concealment: null  # repetition, marginalisation, uncertainty, predictive or extended; null is the best that the model has
rescore: null  # an ARPA file to rescore the lattices with; needs k2

decoding:  # null keeps the model's value
  acoustic_scale: null
  insertion_penalty: null
  beam: null
  max_active: null
  endpoint_ms: null

engine: auto
device: cpu
out: runs/${now:%Y-%m-%d_%H-%M-%S}_evaluation
