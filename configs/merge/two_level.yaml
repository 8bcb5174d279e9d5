method: two_level
by_confidence: false
garbage: 10  # a match must reach the mean of this many best that end with it; null keeps all
longest_word_ms: 1600
