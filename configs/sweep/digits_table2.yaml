# @package _global_
# Gaussian HMMs behind split VQ.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: digits_gmm,digits_gmm_phones
