_target_: dsr.channel.AdaptiveTopN
bit_rate: 600   # of the payload; the codec aims a tenth under it on the augmented development set
packet_ms: 240  # each packet costs about a byte of payload
n: 12           # classes a frame, at most
steps: 4        # levels of the runners-up
