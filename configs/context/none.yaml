directions: []  # of the phone recognisers: forward, reversed
clusters: 20    # of states, beside one for the pauses
scale: 0.3      # of the acoustic scores within a phone recogniser
forward_weight: null   # w; null tunes it on the development set
reversed_weight: null  # v; likewise
retrain: false         # true trains the word recogniser anew with the labels, and again with the tuned weights
