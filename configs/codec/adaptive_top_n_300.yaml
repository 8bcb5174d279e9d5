# Another name for runners_up_300.
defaults:
  - runners_up_300
