# The client sends its features, and the server adds deltas and normalises.
_target_: null
