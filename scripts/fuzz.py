"""Fuzzes dsr's own parsers with atheris. A parser may accept an input or raise `DsrError`, and nothing else.

    python scripts/fuzz.py --seconds 600              every target, one after another
    python scripts/fuzz.py jsgf rtp --seconds 60
    python scripts/fuzz.py jsgf --replay FILE         the traceback of a finding

Each target starts from valid inputs. Its corpus, log and findings stay under --out, and a later run goes on from them.
An input also counts as a finding if it takes over 10 s, or the process over 2 GB.
"""

import argparse
import io
import json
import logging
import math
import re
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

FIXTURES = Path(__file__).parent.parent / "tests" / "fixtures" / "v1"
CODECS = ("top_n", "runners_up", "split_vq")

ARPA = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-1\t</s>
-99\t<s>\t-0.3
-0.5\tSIX\t-0.2
-0.6\tNINE

\\2-grams:
-0.1\t<s> SIX
-0.2\tSIX NINE

\\end\\
"""
JSGF = """#JSGF V1.0 UTF-8 en;
grammar lamp;
/* a comment */ // and another
public <command> = [one] <digit>+ {count} (/2/ two | /0.5/ "six nine")* | <NULL> <more>;
<digit> = six | nine | 2 | <VOID>;
<more> = one [<more>];
"""
LEXICON = ";;; words\nlamp\t0.99\t0.2\t1.0\t1.0\tL AE1 M P\nfan(2) [fan] F AE N # a comment\n<unk> spn\n"
LISTS = (
    'Title\naudio,Start (s),end_ms,text,speaker,channel,split\na.wav,0.1,900,"Lamp, 2 ""on""",ann,0,train\n',
    "client_id\tpath\tsentence\tlocale\ns\ta.wav\tIt's $1,200.50 at 9:05 on the 3rd\ten\n",
    "a|Lamp 2.|Lamp two.\n",
    "a.wav;1.000,5 \u2018Lüfter\u2019\n",
    '( a "lamp on" )\n',
    '{"audio_filepath": "a.wav", "offset": 0, "duration": 1, "text": "lamp on", "lang": "de"}\n'
    '{"audio_filepath": "a.wav", "offset": 0.5, "text": "2"}\n',
    '[{"audio": {"path": "a.wav"}, "words": ["lamp", "on"], "start": "0:00:00.5"}]',
    '{"id": "c", "type": "MonoCut", "start": 0, "supervisions": [{"id": "u", "start": 0, "duration": 1, "text": "on"}],'
    ' "recording": {"id": "r", "sources": [{"type": "file", "channels": [0], "source": "a.wav"}]}}\n',
)
TEXTGRID = '"ooTextFile"\n"TextGrid"\n0\n1\n<exists>\n1\n"IntervalTier"\n"words"\n0\n1\n2\n0\n0.5\n"on"\n0.5\n1\n""\n'


class Target(NamedTuple):
    parse: Callable[[bytes], object]
    seeds: list[bytes]


def from_file(read: Callable[[Path], object], path: Path, *seeds: str) -> Target:
    def parse(data: bytes) -> object:
        path.write_bytes(data)
        return read(path)

    return Target(parse, [seed.encode() for seed in seeds])


def arpa(folder: Path) -> Target:
    from dsr.graph.grammar import Grammar

    return from_file(Grammar.from_file, folder / "model.arpa", ARPA)


def lexicon(folder: Path) -> Target:
    from dsr.graph.lexicon import Lexicon

    return from_file(Lexicon.from_file, folder / "lexicon.txt", LEXICON)


def jsgf(folder: Path) -> Target:
    """JSGF and phrase lists, as far as the decoding graph."""
    from dsr.graph.grammar_compiler import compile_grammar
    from dsr.recognizer.model import load_server

    server = load_server(FIXTURES / "top_n" / "model", "builtin", "cpu")

    def read(path: Path) -> object:
        return compile_grammar(path, server.lexicon, server.topology)

    return from_file(read, folder / "grammar", JSGF, "# phrases\nsix nine\nOne, 2!\n")


def lists(folder: Path) -> Target:
    from dsr.data.corpora.auto import auto

    (folder / "a.wav").write_bytes(sound("WAV", "PCM_16", seconds=1))
    return from_file(lambda path: auto(test=path), folder / "list", *LISTS)


def textgrid(folder: Path) -> Target:
    """And the other transcripts that lie beside their audio."""
    from dsr.data.corpora.auto import auto

    (folder / "a.wav").write_bytes(sound("WAV", "PCM_16", seconds=1))
    return from_file(lambda path: auto(test=folder), folder / "a.lab", TEXTGRID, "0 8000 Lamp on.", "0 1 on\n1 2 sil\n")


def transcripts(folder: Path) -> Target:
    from dsr.data.normalise import scoring_words
    from dsr.data.transcripts import read_transcripts

    def read(path: Path) -> object:
        return [scoring_words(words) for words in read_transcripts(path).values()]

    return from_file(read, folder / "text", "u1 lamp on\nu 2\tworn-out\n", "<s> on </s> (u1 -12)\n(u2 -3)\n")


def audio(folder: Path) -> Target:
    """The containers' headers and parts, by name and as a stream."""
    from dsr.data.audio import duration

    def read(path: Path) -> object:
        return duration(path), duration(io.BytesIO(path.read_bytes()))

    kinds = [("WAV", "PCM_16"), ("WAV", "IMA_ADPCM"), ("FLAC", "PCM_16"), ("OGG", "OPUS"), ("MP3", "MPEG_LAYER_III")]
    files = [sound(kind, subtype, seconds=0.1) for kind, subtype in kinds]
    return Target(from_file(read, folder / "audio").parse, files + [2 * file for file in files])


def stream(folder: Path) -> Target:
    """`.dsr` files, as far as their symbols. The checksum is added, or hardly any input would get past it."""
    from dsr.recognizer.model import load_client
    from dsr.wire.stream import Stream

    clients = [load_client(FIXTURES / codec / "model") for codec in CODECS]

    def parse(data: bytes) -> object:
        parsed = Stream.from_bytes(data + zlib.crc32(data).to_bytes(4, "little"))
        payloads = [client.payload for client in clients if client.contract == parsed.contract]
        symbols = [payload.unpack(packet.payload, packet.frames) for payload in payloads for packet in parsed.packets]
        return parsed.describe(), symbols

    return Target(parse, [(FIXTURES / codec / "speech.dsr").read_bytes()[:-4] for codec in CODECS])


def messages(folder: Path) -> Target:
    """A run of link frames, each after a byte with its length. Each is tried as it is, and with its check mended."""
    import numpy as np

    from dsr import DsrError
    from dsr.messages.frame import HEADER_BYTES, PLACE_BYTES, crc10, model_tag
    from dsr.messages.framing import Framing
    from dsr.messages.message import Arrival, FrameReader
    from dsr.messages.reassembly import Memory, Reassembler
    from dsr.recognizer.model import load_client
    from dsr.wire.stream import Stream

    client = load_client(FIXTURES / "runners_up" / "model")

    def parse(data: bytes) -> object:
        tag = model_tag(client.contract)
        reader = FrameReader({tag: client.payload})
        reassembler = Reassembler(reader, lambda *_: Memory.UNKNOWN)
        source = io.BytesIO(data)
        for length in iter(lambda: source.read(1), b""):
            frame = source.read(length[0])
            size = HEADER_BYTES if frame >= b"\xc0" else PLACE_BYTES
            header = int.from_bytes(frame[:size], "big") >> 10 << 10
            check = crc10(header.to_bytes(size, "big") + frame[size:], tag)
            for attempt in (frame, (header | check).to_bytes(size, "big") + frame[size:]):
                with suppress(DsrError):
                    if piece := reader.read(attempt, Arrival("sender", 0.0, 0.0)):
                        reassembler.put(piece, 0.0)
        return reassembler.expire(math.inf)

    speech = Stream.load(FIXTURES / "runners_up" / "speech.dsr")
    symbols = np.concatenate([client.payload.unpack(packet.payload, packet.frames) for packet in speech.packets])
    framing = Framing(max_bytes=40, parity=2)
    (frames,) = framing.messages(client.contract, [framing.packets(client.payload, symbols)], number=3)
    return Target(parse, [b"".join(bytes([len(frame)]) + frame for frame in frames[lost:]) for lost in range(3)])


def kiss(folder: Path) -> Target:
    """KISS, and the AX.25 frames inside it."""
    from dsr.links.ax25 import UiFrame
    from dsr.links.kiss import KissDecoder, kiss_frame

    def parse(data: bytes) -> object:
        return [UiFrame.from_bytes(frame) for frame in KissDecoder().push(data)]

    return Target(parse, [kiss_frame(UiFrame("DSR", "N0CALL-7", b"\xc0\xdb speech", ("WIDE1-1",)).to_bytes())])


def rtp(folder: Path) -> Target:
    from dsr.wire.rtp import Datagram, RtpSession

    session = RtpSession(ssrc=1, sequence=65535, timestamp=0)
    seeds = [session.pack(Datagram(number, b"payload", end), 640) for number, end in ((0, None), (9, 80))]
    return Target(lambda data: session.unpack(data, near=5), seeds)


TARGETS = {
    make.__name__: make
    for make in (arpa, lexicon, jsgf, lists, textgrid, transcripts, audio, stream, messages, kiss, rtp)
}


def sound(kind: str, subtype: str, seconds: float) -> bytes:
    import numpy as np
    import soundfile

    file = io.BytesIO()
    soundfile.write(file, np.sin(np.arange(8000 * seconds)) / 4, 8000, subtype, format=kind)
    return file.getvalue()


def fuzz_here(name: str, seconds: int, out: Path, folder: Path) -> None:
    """libFuzzer ends the process, so each target needs its own."""
    import atheris

    with atheris.instrument_imports(
        include=["dsr"], exclude=["dsr.wire.kernels", "dsr.search"]
    ):  # numba compiles those
        from dsr import DsrError

        target = TARGETS[name](folder)
        corpus = out / name / "corpus"
        corpus.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(target.seeds):
            (corpus / f"seed{number}").write_bytes(seed)
            target.parse(seed)  # it must be valid, and this imports and compiles all before the clock starts

    def test_one_input(data: bytes) -> None:
        with suppress(DsrError):
            target.parse(data)

    limits = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=2048", "-max_len=8192"]
    atheris.Setup(
        [name, *limits, "-print_final_stats=1", f"-artifact_prefix={out / name}/", str(corpus)], test_one_input
    )
    atheris.Fuzz()


def fuzz(name: str, seconds: int, out: Path) -> bool:
    """Runs one target, prints a line of JSON, and says whether it found nothing."""
    log = out / name / "log.txt"
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as file, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, __file__, name, f"--seconds={seconds}", f"--out={out}", f"--inside={folder}"]
        status = subprocess.run(command, stdout=file, stderr=file).returncode
    text = log.read_text(errors="replace")
    inputs = re.search(r"number_of_executed_units: (\d+)", text)
    finding = re.search(r"Test unit written to (\S+)", text)
    summary = {"target": name, "inputs": int(inputs[1]) if inputs else 0, "passed": status == 0}
    if status:
        summary |= {"finding": finding[1] if finding else None, "log": str(log)}
    print(json.dumps(summary), flush=True)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="target", help=f"default: all of {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("runs/fuzz"))
    parser.add_argument("--replay", type=Path, metavar="FILE", help="give this input to the target, without atheris")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    names = args.targets or list(TARGETS)
    if set(names) - set(TARGETS) or args.seconds < 1 or (args.replay and len(names) > 1):
        parser.error(f"choose among {', '.join(TARGETS)} (just one to replay), and a positive time")
    logging.disable()
    if args.inside:
        fuzz_here(names[0], args.seconds, args.out, args.inside)
    if args.replay:
        with tempfile.TemporaryDirectory() as folder:
            print(TARGETS[names[0]](Path(folder)).parse(args.replay.read_bytes()))
        return 0
    passed = [fuzz(name, args.seconds, args.out) for name in names]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
