# @package _global_
# Tied and fixed posteriors behind the channel.
normaliser:
  level: []  # as the Gaussian systems have it
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      corpus: digits
      topology: whole_word,monophone
      frontend: mfcc,rasta_plp
      acoustic: tied,fixed
