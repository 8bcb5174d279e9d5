_target_: dsr.channel.Uncoded
