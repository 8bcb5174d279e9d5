_target_: dsr.data.corpora.open_speech.open_english
root: null  # null is DSR_DATA
