_target_: dsr.data.kaldi.kaldi
root: null  # one data folder, or a folder that holds train, dev and test
train: null
dev: null
test: null
