_target_: dsr.data.corpora.wsj0.wsj0
root: null  # the folder that the discs were copied to
