# @package _global_
# A network's posteriors, or features, go through a codec into HMMs.
defaults:
  - _self_
  - /augment: varied
  - /frontend: mfcc
  - /estimator: mlp
  - /codec: top_n
  - /topology: auto
  - /acoustic: tied
  - /context: none
  - /merge: client

recipe:
  _target_: dsr.training.hybrid.pipeline.train

init: null        # a model to go on from, such as `english`; it brings its front end and its network
keep_hmms: false  # and its codec and HMMs stay as they are, if the corpus is in its own phones or words

client: null  # a model whose client is kept: only a server is trained for it
server: null  # a model whose server is kept: only a client is trained for it

lexicon: null         # a file, `cmudict` or `letters` (also `graphemes`); null takes the corpus's, or else one of those two
new_words: auto       # words outside the lexicon: auto guesses English ones, pronounce also a language model's; or garbage
language_model: null  # an ARPA file, `loop` or `transcripts`; null takes the corpus's, or else a loop
grammar: null  # the phrase list or JSGF to deploy: the model is tuned, calibrated and tested under it, and keeps it

speech_codec: null  # codec2_700c, codec2_1200, codec2_3200 or opus_6000: all audio goes through it, as a baseline

stride: 1  # the subsampling factor: the frames of 10 ms that make one frame of the network, the link and the search

deltas:
  _target_: dsr.frontend.Deltas
  window: 3               # frames on each side; 0 leaves the deltas out
  acceleration_window: 2  # 0 leaves the accelerations out

normaliser:  # online CMVN
  _target_: dsr.frontend.Normaliser
  running_mean: true  # false uses the training statistics alone
  memory_frames: 300
  prior_frames: 20

# true gives log-mel spectra to the network after a gain control, which pauses do not move, in place of CMVN;
# auto does so if the front end is log_mel without deltas
gain_control: false

bootstrap:  # also `flat_start`
  hours: 0.5       # of the training set, for the Gaussian HMMs that make the first alignment; null for all
  mixtures: 4
  flat_passes: 4
  passes: 2        # after the flat start, and after each split
  realignments: 1  # each aligns with the network and then trains it on

hmm:
  method: baum_welch  # or gradient
  hours: 1.0          # of the training set; null for all
  passes: 3           # for Gaussians, at each number of mixtures
  learning_rate: 0.02 # for the gradient method

end_to_end:  # also `sequence_training`; each of its two parts keeps the epoch with the lowest development WER
  epochs: 0                # with no codec, each on speech that is augmented on the fly
  channel_epochs: 0        # also `qat_epochs`: after those, quantisation-aware, through the codec
  channel_share: 1.0       # of the training set, in each of those
  bypass_channel: false    # true runs those with no codec: a control that has had the same updates
  channel_gradient: auto   # uncoded, soft, noise, straight_through or codec; auto is the codec's choice
  criterion: mmi           # mmi (lattice-free), ml, or cross_entropy alone
  acoustic_scale: 0.7
  denominator_beam: 10     # of mmi on k2; the builtin engine prunes only where memory would not do
  cross_entropy: 0.1       # its weight beside mmi or ml
  rate_weight: 0.002       # of the bits a frame, in the channel epochs
  mean_loss: 0.0           # the share of packets that are lost in those epochs
  conditional_loss: 0.6    # the chance that a loss is followed by another
  optimizer: muon          # adam or rprop
  learning_rate: 0.004
  channel_learning_rate: 0.0005  # also `qat_learning_rate`
  weight_decay: 0.1
  utterances_per_update: 24
  masked_bands: 0.15       # also `frequency_masks`: the share of the bands that SpecAugment hides
  masked_frames: 0.05      # also `time_masks`: and of the frames
  tempos: [1.0]            # each utterance gets one: under 1 it is slower, and keeps its pitch and formants

decoding:
  acoustic_scale: null     # null tunes it on the development set
  insertion_penalty: null  # likewise
  beam: 30
  max_active: 5000
  endpoint_ms: 800         # a pause this long makes the words before it final

engine: auto  # k2, builtin, or auto: k2 on CUDA, if it imports
