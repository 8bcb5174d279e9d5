# @package _global_
# What scripts/demo trains: `english`, adapted for a few minutes to whichever digits are present.
defaults:
  - adapt

init: english
end_to_end:
  epochs: 2
  channel_epochs: 1
