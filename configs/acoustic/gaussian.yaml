_target_: dsr.acoustic.GaussianMixtures
mixtures: 3
pause_mixtures: null  # null is as many as the other states have
variance_floor: 0.01  # of the global variance
