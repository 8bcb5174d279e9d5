_target_: dsr.data.corpora.synthetic.synthetic_commands
train: 300  # commands
dev: 20
test: 40
