_target_: dsr.data.corpora.aurora2.aurora2
root: null       # SPEECHDATA, or the folder that holds it
training: multi  # or clean
