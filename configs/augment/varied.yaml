copies: 4  # the first is left as it is
speeds: [0.9, 0.95, 1.0, 1.05, 1.1]
gain_db: 10
equaliser_db: 4
noise_share: 0.0  # of the copies get coloured noise
noise_snr_db: [10, 30]
