# @package _global_
# Gaussian HMMs with no channel.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: digits_gmm,digits_gmm_phones
      frontend: mfcc,rasta_plp
      codec: none
