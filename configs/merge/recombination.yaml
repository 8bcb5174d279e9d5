method: recombination
by_confidence: false
asynchrony: 1      # the most states between two bands within a word, 0 to 3
min_lead_ms: null  # a band may run ahead only where it does so by this much in training; null allows it anywhere
