_target_: dsr.data.corpora.librispeech.librispeech
root: null
train: train-clean-100  # a subset, a list of subsets, or null
dev: dev-clean
test: test-clean
