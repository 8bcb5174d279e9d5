"""N-gram language models: ARPA files, general English, and their composition with a lexicon."""
