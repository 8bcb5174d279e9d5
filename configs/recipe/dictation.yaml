# @package _global_
# A latent codec, trained through a frozen Whisper on audio without transcripts. docs/dictation.md explains it.
recipe:
  _target_: dsr.training.dictation.pipeline.train

init: null  # a dictation model to go on from; it brings its networks, so other sizes for them are refused
warm_start: null  # with no init: a model that stands in for the early phases, unless those or the networks are changed
trained: all  # server: only the feature decoder, for the streams of `init`; detector: only its voice activity detector

gain_control:  # null keeps that of `init`
  _target_: dsr.frontend.RobustGainControl

encoder:
  _target_: dsr.estimator.LatentEncoder
  latents: 24  # in a frame of 40 ms
  width: 128
  bottleneck: 112
  layers: 6
  lookahead: 2
  gated: true  # `init` gets a gate too

quantiser:
  _target_: dsr.channel.LatentQuantiser
  levels: 32
  lowest_rate: 200
  highest_rate: 800
  packet_ms: 960

feature_decoder:
  _target_: dsr.recognizer.whisper.feature_decoder.FeatureDecoder
  width: 256
  layers: 8
  fine_width: 192
  fine_layers: 2
  detector_layers: 2

shares:  # of the scenes, for each subset of the corpus; any other is drawn by its hours
  audiobooks: 0.45
  english: 0.32
  other_languages: 0.23

noise: [noise/known, esc10]  # folders of recordings, here or in DSR_DATA; babble and coloured noise are made

scenes:  # each share is of all scenes
  speeds: [0.88, 1.1]
  pause_share: 0.1  # with a long pause before the speech, and as many with one after it
  no_speech_share: 0.25  # these come on top of the others, and half of them are music
  found_share: 0.62  # of the lone words are real ones from between pauses; the others are cut and spliced
  room_share: 0.15
  noise_share: 0.45
  snr_db: [2, 22]
  faint_share: 0.75  # of the other scenes, with a background 25 to 55 dB down
  music_share: 0.1  # of the noisy scenes
  burst_share: 0.15  # with a beep, a click or a squelch tail; twice as many of the short scenes
  burst_db: [0, 36]  # over the speech
  equaliser_db: 6
  telephone_share: 0.1
  thin_share: 0.15  # of the other scenes, through a small microphone that has no bass
  clipped_share: 0.04
  gain_db: [-32, 12]

batches:
  scenes: 12
  frames: 128  # in each of those
  words: 10  # further, short scenes of one word
  per_epoch: 100
  for_validation: 3
  lossy_share: 0.25  # of the scenes, in which packets are lost

loss:
  tokens: 0.7  # the share of the distance in the teacher's tokens; the rest is that in its hidden states
  words: 0.25  # the weight of the scenes of one word
  word_rate: 1.5  # a lone word has no context, so it is drawn towards this many times the rate
  spectrum: 0.12  # of the spectra's distance
  activity: 0.18  # of the voice activity detector
  pause: 0.004  # of latents that are not zero in a pause
  rate: [0.024, 0.003]  # of a bit at the lowest and the highest level, at first; they are then steered

phases:  # in order; the teachers are Whisper models, and take turns
  spectra: {teachers: [], epochs: 3, learning_rate: [0.002, 0.002], is_early: true}
  tiny: {teachers: [tiny], epochs: 40, learning_rate: [0.002, 0.00045], is_early: true}
  both: {teachers: [base, base, small], epochs: 6, learning_rate: [0.00045, 0.0]}
  words:
    teachers: [base, base, small]
    epochs: 3
    learning_rate: [0.0003, 0.0]
    word_emphasis: 2.4  # multiplies the number and the weight of the lone words, and divides the number of other scenes
    start_share: 0.4    # of the earlier weights in the result; the mean does better on sentences
  more_words:
    teachers: [base, base, small]
    epochs: 5
    learning_rate: [0.0003, 0.0]
    word_emphasis: 2.4
    start_share: 0.2

weight_decay: 0.03
calibration_minutes: 10  # of development speech, on which each level is made to meet its bit rate

decoding:  # stored in the model, and used for the test sets
  whisper: small
  language: null
  prompt: ""
  endpoint_ms: 800
