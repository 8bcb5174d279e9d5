mean_loss: 0.0         # the share of packets that are lost
conditional_loss: 0.0  # the chance that a loss is followed by another
trace: null            # a file of 0 (arrived) and 1 (lost), in place of those two
bit_error_rate: 0.0
packet_frames: 2
copies: []             # each packet repeats those that are this many before it
seed: 0
