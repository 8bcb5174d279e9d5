# Another name for runners_up.
defaults:
  - runners_up
