_target_: dsr.channel.LearnedVq
bit_rate: 130   # of the payload; the codec aims a tenth under it on the augmented development set
packet_ms: 240  # each packet costs about a byte of payload
entries: 512
