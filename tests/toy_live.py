"""A client and a server of a kind that dsr does not know, whose right results are plain to see.

"Audio" is one small integer a frame. A run of n > 0 is the word `wN`, and zeros are a pause.
"""

from itertools import groupby

import numpy as np

from dsr import DsrError
from dsr.recognizer.base import ServerDescription
from dsr.recognizer.defaults import BaseDecoder, BaseServer
from dsr.scoring.transcript import Command, Transcript, Unmatched, Word
from dsr.wire.base import LOST
from dsr.wire.stream import Contract, Packet

FRAME_MS = 40
CONTRACT = Contract("toy:0", "bytes:0", FRAME_MS)
ENDPOINT_FRAMES = 10
CONFIDENCE = 0.75


class BytePayload:
    """Offers no more than a payload must."""

    packet_frames = 4

    def pack(self, symbols):
        return symbols.astype(np.uint8).tobytes()

    def unpack(self, payload, frames):
        if len(payload) != frames:
            raise DsrError("a packet has the wrong length")
        return np.frombuffer(payload, np.uint8).astype(np.int64)[:, None]


class ToyEncoder:
    def __init__(self, packet_frames):
        self.packet_frames = packet_frames
        self.unsent = []

    def push(self, samples):
        self.unsent += list(samples)
        packets = []
        while len(self.unsent) >= self.packet_frames:
            packets.append(Packet(self.packet_frames, bytes(self.unsent[: self.packet_frames])))
            del self.unsent[: self.packet_frames]
        return packets

    def finish(self):
        return [Packet(len(self.unsent), bytes(self.unsent))] if self.unsent else []


class ToyClient:
    contract = CONTRACT
    payload = BytePayload()
    fields = 1
    sample_rate = 1000 // FRAME_MS

    def stream(self, packet_frames=None, sample_rate=None):
        return ToyEncoder(packet_frames or self.payload.packet_frames)


def words_in(frames, first_frame=0):
    """Lost frames give a word too, as they may in a real search."""
    words = []
    for symbol, run in groupby(frames):
        end_frame = first_frame + len(list(run))
        if symbol:
            text = "invented" if symbol == LOST else f"w{symbol}"
            words.append(Word(text, first_frame * FRAME_MS / 1000, end_frame * FRAME_MS / 1000))
        first_frame = end_frame
    return words


class ToyDecoder(BaseDecoder):
    def __init__(self, server):
        super().__init__(server.payload, server.fields)
        self.server = server
        self.first_frame = 0
        self.segment = []
        self.finals = []

    def push_symbols(self, symbols):
        self.server.before_push(symbols)
        for symbol in symbols[:, 0].tolist():
            self.segment.append(symbol)
            if self.segment[-ENDPOINT_FRAMES:] == [0] * ENDPOINT_FRAMES:
                if any(self.segment):
                    self.finals.append(self.finish())
                self.first_frame += len(self.segment)
                self.segment = []

    def take_finals(self):
        finals = self.finals
        self.finals = []
        return finals

    def partial(self):
        return Transcript(words_in(self.segment, self.first_frame))

    def finish(self):
        words = self.partial().words
        if not words or self.server.vocabulary is None:
            return Transcript(words)
        text, start, end = str(Transcript(words)), words[0].start, words[-1].end
        if self.server.threshold > CONFIDENCE or any(word.text not in self.server.vocabulary for word in words):
            unmatched = Unmatched(start, end, text, words[-1].text, CONFIDENCE)
            return Transcript(confidence=CONFIDENCE, rejected=True, unmatched=[unmatched])
        command = Command(text, (words[0].text.upper(),), {"count": len(words)}, CONFIDENCE, start, end)
        return Transcript(words, tags=command.tags, confidence=CONFIDENCE, commands=[command])


class ToyServer(BaseServer):
    """A test may watch or hold up its work through `before_push` and `before_compiling`."""

    kind = "toy_live"
    contract = CONTRACT
    payload = BytePayload()
    fields = 1
    result_interval_ms = 4 * FRAME_MS
    option_names = ("threshold",)

    def __init__(self, vocabulary=None, threshold=0.5):
        self.vocabulary = vocabulary
        self.threshold = threshold

    def before_push(self, symbols):
        pass

    def before_compiling(self, grammar):
        pass

    def new_decoder(self):
        return ToyDecoder(self)

    def with_options(self, options):
        return type(self)(self.vocabulary, options["threshold"])

    def with_grammar(self, grammar):
        self.before_compiling(grammar)
        vocabulary = grammar.split() if isinstance(grammar, str) else list(grammar)
        if not vocabulary:
            raise DsrError("grammar: it has no words; add some")
        return type(self)(vocabulary, self.threshold)

    def describe(self):
        vocabulary = self.vocabulary or []
        made = {word: " ".join(word.upper()) for word in vocabulary if not word.startswith("w")}
        warnings = [f"{word} is listed twice" for word in set(vocabulary) if vocabulary.count(word) > 1]
        facts = {"words": len(vocabulary), "graph_arcs": 4 * len(vocabulary), "tag_arcs": 6 * len(vocabulary)}
        return ServerDescription("builtin", facts=facts, made_pronunciations=made, warnings=warnings)

    def to_tree(self):
        return {"vocabulary": self.vocabulary}

    @classmethod
    def from_tree(cls, tree, engine, device):
        return cls(tree["vocabulary"])


class SlowToyServer(ToyServer):
    is_slow = True


def speech(seed, utterances):
    """Frames of utterances of one to five words, with pauses of all lengths between them."""
    rng = np.random.default_rng(seed)
    frames = []
    for _ in range(utterances):
        frames += [0] * rng.integers(ENDPOINT_FRAMES, 4 * ENDPOINT_FRAMES)
        for _ in range(rng.integers(1, 6)):
            frames += [int(rng.integers(1, 10))] * rng.integers(3, 12)
            frames += [0] * rng.integers(0, 3)
    return frames


def packets_of(frames, packet_frames=None):
    encoder = ToyClient().stream(packet_frames)
    return encoder.push(frames) + encoder.finish()
