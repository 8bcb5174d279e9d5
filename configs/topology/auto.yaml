# `whole_word` for the corpora of digits, and `monophone` with state targets for all others.
units: null
states: null
targets: null
tie_sp: false
skips: false
