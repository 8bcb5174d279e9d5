_target_: dsr.data.corpora.open_speech.open_speech
root: null  # null is DSR_DATA
