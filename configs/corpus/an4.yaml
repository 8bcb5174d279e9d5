_target_: dsr.data.corpora.an4.an4
root: null
