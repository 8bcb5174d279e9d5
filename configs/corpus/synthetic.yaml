_target_: dsr.data.corpora.synthetic.synthetic
train: 600  # strings
dev: 40
test: 60
