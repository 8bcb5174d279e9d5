# Recordings as users make them. varied.yaml explains the keys.
defaults:
  - varied
  - _self_

speeds: [0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15]
gain_db: 15
noise_share: 0.4
babble_share: 0.4
noise_change_share: 0.3
voice_share: 0.08
no_speech_share: 0.04
pause_share: 0.15
tight_share: 0.2
room_share: 0.15
