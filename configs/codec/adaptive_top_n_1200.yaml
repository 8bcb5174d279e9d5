# Another name for runners_up_1200.
defaults:
  - runners_up_1200
