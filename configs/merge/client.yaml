# Any bands are merged frame by frame before the codec, which then sends one stream.
method: client
by_confidence: false
