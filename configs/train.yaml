# What all recipes share. recipe/hybrid.yaml has the groups and keys of the default one.
defaults:
  - command
  - _self_
  - corpus: default
  - trainer: default
  - logger: csv
  - recipe: hybrid
  - experiment: null
  - sweep: null
  - debug: null

tests: null  # a list of the corpus's test sets, dev, measured_room, simulated_room, band_noise and pauses; null is the corpus's

subset:  # of any corpus, for a quick trial: a number of utterances, or a share such as 0.1; null is all
  train: null
  dev: null
  test: null

device: cpu
devices: 1  # processes on each machine, one for each device
nodes: 1    # machines
seed: 0
cache: null   # the folder of cached steps; null is in the user's cache
out: runs/${now:%Y-%m-%d_%H-%M-%S}
