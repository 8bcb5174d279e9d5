# @package _global_
# Both front ends as the paper has them: no running mean, and no other channel heard in training.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      corpus: digits
      normaliser.running_mean: false
      augment.equaliser_db: 0
      bootstrap.realignments: 0
      frontend: mfcc,rasta_plp
