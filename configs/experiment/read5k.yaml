# @package _global_
# The papers' scheme with a newer network: monophone states trained frame by frame, and triphones on the server.
defaults:
  - modern
  - override /corpus: read5k
  - override /estimator: conv_gru_large
  - override /codec: top_n
  - override /topology: triphone

augment:
  copies: 3
  noise_share: 0.15
  noise_snr_db: [15, 35]
estimator:
  training:
    epochs: 2
codec:
  n: 12
topology:
  states: 2
bootstrap:
  hours: 1.5
  mixtures: 8
  realignments: 1
hmm:
  hours: 4.2
end_to_end:
  epochs: 0
  channel_epochs: 0
decoding:
  beam: 14
  max_active: 4000
