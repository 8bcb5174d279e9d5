_target_: dsr.frontend.BandPlp
sample_rate: 8000
bands: [[216, 1631, 6], [1506, 3769, 3]]  # lowest and highest Hz, and order
