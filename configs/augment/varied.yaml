copies: 4  # also `factor`; the first is left as it is
speeds: [0.9, 0.95, 1.0, 1.05, 1.1]
gain_db: 10
equaliser_db: 4
noise_share: 0.0  # of the copies get noise that is made here
noise_snr_db: [10, 30]
babble_share: 0.0 # of that noise is training speech played backwards; the rest is coloured
