_target_: dsr.frontend.WienerMfcc
sample_rate: 8000
