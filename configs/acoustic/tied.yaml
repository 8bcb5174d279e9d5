_target_: dsr.acoustic.TiedPosteriors
floor: 1.0e-4  # of every mixture weight
