_target_: dsr.acoustic.TiedPosteriors
floor: 1.0e-4  # of every mixture weight
smoothing: 0.0  # the share of the weights that stays at a state's mean posteriors, their first estimate
