_target_: dsr.frontend.RastaPlp
sample_rate: 8000
order: 8
