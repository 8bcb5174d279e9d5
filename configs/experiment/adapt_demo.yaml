# @package _global_
# What scripts/demo trains: `english`, adapted to synthetic commands in noise.
defaults:
  - adapt
  - override /corpus: synthetic_commands

init: english
end_to_end:
  epochs: 5
  channel_epochs: 1
