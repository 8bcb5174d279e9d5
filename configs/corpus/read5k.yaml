_target_: dsr.data.corpora.read5k.read5k
root: null
