_target_: dsr.acoustic.SemiContinuous
gaussians: 256  # with full covariances, shared by all states
floor: 1.0e-5   # of every mixture weight
