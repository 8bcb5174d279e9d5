_target_: dsr.acoustic.FixedPosteriors
floor: 0.0  # the posterior of a class that was not sent
