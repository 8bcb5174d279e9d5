_target_: dsr.frontend.LogMel
sample_rate: 8000
bands: 32
