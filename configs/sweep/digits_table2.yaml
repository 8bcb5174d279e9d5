# @package _global_
# Gaussian and discrete HMMs behind split VQ.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      experiment: digits_gmm,digits_gmm_phones,digits_discrete
