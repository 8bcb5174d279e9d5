"""Options of the miniature trainings that several test files share."""

import numpy as np

from dsr.data.transcripts import read_transcripts

PHONES = "topology=monophone"
FEATURES = ("estimator=none", "codec=split_vq", "codec.iterations=5")
TRIPHONES = ("topology=triphone", "topology.triphones.min_frames=50")


def correct_share(corpus, client, server):
    references = read_transcripts(corpus / "test" / "text")
    return np.mean(
        [
            tuple(server.decode(client.encode(corpus / "test" / f"{key}.wav")).split()) == references[key]
            for key in references
        ]
    )
