_target_: dsr.frontend.BandPlp
sample_rate: 8000
bands: [[216, 778, 3], [707, 1631, 3], [1506, 2709, 2], [2121, 3769, 2]]  # lowest and highest Hz, and order
