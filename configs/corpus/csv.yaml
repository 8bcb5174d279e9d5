_target_: dsr.data.corpora.auto.csv
train: null       # a list with the columns audio and transcript, and optionally speaker, id, start and end
dev: null         # null holds it out of train
test: null        # likewise
audio: null       # the folder that relative paths start in; null is the list's
encoding: null    # the code page of a file that is not Unicode, such as cp1252
raw: null         # RATE[:ENCODING[:CHANNELS]] for audio that has no header
channel: null     # counted from 0; null averages the channels
language: auto    # in which numbers are spelled, such as de; auto is the list's own, or English; null keeps digits
skip_columns: []  # headings to ignore
