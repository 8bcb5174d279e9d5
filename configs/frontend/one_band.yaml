_target_: dsr.frontend.BandPlp
sample_rate: 8000
bands: [[216, 3769, 8]]  # lowest and highest Hz, and order
