# Each band is a stream of its own, and the server merges them frame by frame.
method: frames
by_confidence: false
