_target_: dsr.acoustic.DiscreteLabels
pseudo_count: 0.3
