defaults:
  - command
  - _self_
  - codec: null
  - corpus: null

checkpoint: null  # a run's checkpoints/final.ckpt
model: null       # or a model folder, or its server alone
out: ???
target: model     # or `c`: the client alone, as a C library with 8-bit weights

int8: false     # the client's fully connected layers compute in 8 bits
compact: false  # all large weights are stored in 8 bits, and compressed; it still serves for `init=` and `target=c`

bit_rate: null  # as codec.bit_rate
codec:  # `codec=none`, or another choice, replaces an HMM model's own; it is fitted on `corpus=`, or on the checkpoint's
  bit_rate: null

lexicon: null         # replaces the model's, or with a grammar adds to it; it must use the same phones
language_model: null  # an ARPA file; `loop`; or `general`, which is English and is compiled where the model is used
grammar: null         # a phrase list, JSGF or ARPA; words outside the lexicon get pronunciations
threshold: null       # from 0 to 1: results of less confidence are rejected

decoding:  # null keeps the tuned value
  acoustic_scale: null
  insertion_penalty: null
  beam: null
  max_active: null
  endpoint_ms: null
