_target_: dsr.data.corpora.kaldi.kaldi
root: null  # one data folder, or a folder that holds train, dev and test
train: null
dev: null
test: null
raw: null            # RATE[:ENCODING[:CHANNELS]] for audio that has no header
run_commands: false  # whether the shell may run the commands in wav.scp
channel: null        # counted from 0; null averages the channels
