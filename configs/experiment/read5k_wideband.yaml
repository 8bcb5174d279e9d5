# @package _global_
# `read5k_best` with the changes that docs/results.md finds to help. Its models take 16 kHz.
defaults:
  - read5k_best

new_words: pronounce
frontend:
  sample_rate: 16000
  bands: 40
augment:
  copies: 1
topology:
  triphones:
    tied_states: 1200
    min_frames: 200
    across_words: true
bootstrap:
  realignments: 1
hmm:
  hours: 1
end_to_end:
  epochs: 6
  channel_share: 0.4
  denominator_beam: 7
