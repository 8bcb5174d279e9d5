_target_: dsr.data.corpora.audio_folder.audio_folder
root: ???  # a folder of recordings without transcripts, for experiment=dictation
channel: null  # counted from 0, or mix
