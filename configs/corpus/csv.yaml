_target_: dsr.data.corpora.csv.csv
train: null     # a CSV or TSV file with the columns audio and transcript, and optionally speaker, id, start and end
dev: null       # null holds it out of train
test: null      # likewise
audio: null     # the folder that relative paths start in; null is the file's
encoding: null  # the code page of a file that is not Unicode, such as cp1252
raw: null       # RATE[:ENCODING[:CHANNELS]] for audio that has no header
