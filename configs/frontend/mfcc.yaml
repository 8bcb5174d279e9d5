_target_: dsr.frontend.Mfcc
sample_rate: 8000
