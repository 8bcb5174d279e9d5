_target_: dsr.frontend.RastaPlp
sample_rate: 16000
order: 12
