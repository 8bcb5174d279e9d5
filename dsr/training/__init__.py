"""Training as a short list of cached stages; `pipeline` has the list."""
