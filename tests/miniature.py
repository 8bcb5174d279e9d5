"""Options of the miniature trainings that several test files share."""

import numpy as np

from dsr.data.transcripts import read_transcripts

PHONES = "topology=monophone"
FEATURES = ("estimator=none", "codec=split_vq", "codec.iterations=5")
TRIPHONES = ("topology=triphone", "topology.triphones.min_frames=50")
ACROSS_WORDS = (*TRIPHONES, "topology.triphones.across_words=true")
MODERN = (
    *("experiment=modern", "topology=monophone", "topology.states=2", "augment.copies=2"),
    *("estimator.width=48", "estimator.channels=8", "estimator.training.frames_per_update=96"),
    *("end_to_end.epochs=2", "end_to_end.channel_epochs=1", "end_to_end.utterances_per_update=6"),
)


def correct_share(corpus, client, server):
    references = read_transcripts(corpus / "test" / "text")
    return np.mean(
        [
            tuple(server.decode(client.encode(corpus / "test" / f"{key}.wav")).split()) == references[key]
            for key in references
        ]
    )
