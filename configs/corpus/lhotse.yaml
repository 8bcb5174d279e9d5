_target_: dsr.data.corpora.lhotse.lhotse
train: null  # a manifest of cuts, or of supervisions
dev: null
test: null
