defaults:
  - command
  - _self_
  - corpus: default
  - link: none
  - codec: null

model: ???
tests: null  # a list of the corpus's test sets, dev, measured_room, simulated_room, band_noise and pauses; null is the corpus's
speech_codec: null  # codec2_700c, codec2_1200, codec2_3200 or opus_6000: the audio goes through it first
bit_rate: null  # the mean bit/s: of `dictation`, where null is 600; of an HMM model, as codec.bit_rate

codec:  # `codec=none`, or another choice, replaces an HMM model's own; it is fitted on the corpus's training set
  bit_rate: null

# For a Whisper server.
whisper: null  # tiny, base, small, another model's name, or a folder
language: null  # such as de; null detects it
prompt: null  # names and jargon to expect

# For an HMM server.
concealment: null  # repetition, marginalisation, uncertainty, predictive or extended; null is the best that the model has
rescore: null  # an ARPA file to rescore the lattices with
grammar: null  # a phrase list, a JSGF grammar or an ARPA model, in place of the model's language model
threshold: null  # from 0 to 1: results of less confidence are rejected

decoding:  # null keeps the model's value
  acoustic_scale: null
  insertion_penalty: null
  beam: null
  max_active: null
  endpoint_ms: null

engine: auto
device: cpu
out: runs/${now:%Y-%m-%d_%H-%M-%S}_evaluation
