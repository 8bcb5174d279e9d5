copies: 4  # also `factor`; the first is left as it is
speeds: [0.9, 0.95, 1.0, 1.05, 1.1]
gain_db: 10
equaliser_db: 4
noise_share: 0.0         # of the utterances get noise
noise_snr_db: [10, 30]
babble_share: 0.0        # of the noise that is made here is training speech played backwards; the rest is coloured
noise_folders: []        # of recordings, here or in DSR_DATA, which then give half of the noise
noise_change_share: 0.0  # of the noises give way to another within the utterance

# Each of these is a share of the utterances.
voice_share: 0.0      # with one other talker in the background, backwards
no_speech_share: 0.0  # of which only background and noise are left, with no words
pause_share: 0.0      # with a long pause before them, and as many with one after: zeros, or their own background
pause_seconds: 2.5    # at most
tight_share: 0.0      # cut where the speech begins and ends
room_share: 0.0
telephone_share: 0.0  # with nothing above 4 kHz
