# Works out the layout of a list or folder. `corpus=PATH` is short for this.
_target_: dsr.data.corpora.auto.auto
path: null           # the corpus; a development or test set that it lacks is held out
train: null          # the training split of this path, or all of it if it has no splits
dev: null            # likewise
test: null           # likewise
audio: null          # the folder that a list's relative paths start in; null is the list's
encoding: null       # the code page of text that is not Unicode, such as cp1252
raw: null            # RATE[:ENCODING[:CHANNELS]] for audio that has no header
channel: null        # counted from 0, or mix; null averages them unless two talkers speak at once
language: auto       # in which numbers are spelled, such as de; auto is the list's own, or English; null keeps digits
skip_columns: []     # headings to ignore
skip_bad: false      # whether to leave out entries that have problems, rather than stop
run_commands: false  # whether the shell may run the commands in Kaldi's wav.scp
