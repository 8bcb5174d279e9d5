_target_: dsr.channel.SplitVq
iterations: 25  # of k-means
