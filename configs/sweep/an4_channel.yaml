# @package _global_
# Does training through the channel help? Its control has the same updates, past the channel.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: an4_best
      seed: 0,1,2
      codec.bit_rate: 160,320
      end_to_end.bypass_channel: true,false
