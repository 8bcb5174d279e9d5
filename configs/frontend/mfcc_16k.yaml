_target_: dsr.frontend.Mfcc
sample_rate: 16000
