"""`dictation` beside uncoded audio and speech codecs, all into the same Whisper.

    python scripts/benchmarks/dictation.py wer TEST_SET uncoded 600 codec2_1200 600+c2 400+10dB
    python scripts/benchmarks/dictation.py noise FOLDER
    python scripts/benchmarks/dictation.py music FOLDER    # writes tunes for `noise`; needs FluidSynth

A system is `uncoded`, a bit rate or a speech codec. After a `+` may come a link (c1 to c4), an SNR in the unseen
noises (10dB), a gain (gain30, gain-30), 3 s on each side (silence, room), or a tone before the speech whose peak is
20 dB higher (beep).
"""

import argparse
import struct
import subprocess
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import figures
import numpy as np

import dsr
from dsr.console import run_command, track
from dsr.data.audio import read_audio
from dsr.data.audio_names import audio_files
from dsr.data.augment.noise import active_level, add_noise, coloured_noise
from dsr.data.corpora.auto import read_utterances
from dsr.data.corpus import data_folder, seeded
from dsr.data.resample import resample
from dsr.evaluation.simulation import Simulation
from dsr.evaluation.speech_codec import SpeechCodec
from dsr.recognizer.whisper.server import transcribe_uncoded
from dsr.scoring.wer import AlignedWords, summary
from dsr.wire.link import CONDITIONS, Link

RATE = 16_000
CODEC_RATE = 8000
PADDING = 3 * RATE
ROOM_SNR_DB = 30
CLIP = 5 * RATE
BEEP = 0.5 * np.pad(np.sin(2 * np.pi * 1000 * np.arange(RATE * 3 // 10) / RATE), (0, RATE // 10))
INSTRUMENTS = [*range(52), *range(56, 80), *range(104, 112)]  # of General MIDI, without voices and effects


@dataclass
class Measured:
    wer: float
    low: float
    high: float
    words: int
    wordless: int
    """The utterances that gave no words."""
    bit_rate: int | None
    client_speed: float | None
    """Times real time, in processor time."""
    server_speed: float


def in_condition(samples: np.ndarray, condition: str, number: int, noises: list[np.ndarray]) -> np.ndarray:
    rng = seeded("condition", number)
    if condition.endswith("dB"):
        snr_db = float(condition.removesuffix("dB"))
        return add_noise(samples, noises[number % len(noises)], snr_db, active_level(samples, RATE), rng)
    if condition.startswith("gain"):
        return samples * np.float32(10 ** (float(condition.removeprefix("gain")) / 20))
    if condition == "beep":
        return np.concatenate([BEEP, samples * BEEP.max() / 10 / abs(samples).max()], dtype=np.float32)
    if condition == "silence":
        return np.pad(samples, PADDING)
    if condition == "room":
        room = coloured_noise(2 * PADDING, 1.5, rng) * active_level(samples, RATE) * 10 ** (-ROOM_SNR_DB / 20)
        return np.concatenate([room[:PADDING], samples, room[PADDING:]]).astype(np.float32)
    if condition and condition not in CONDITIONS:
        raise dsr.DsrError(f"{condition}: no such condition; see --help")
    return samples


def measure(name: str, args: argparse.Namespace) -> Measured:
    system, _, condition = name.partition("+")
    server = dsr.load_server(args.model, whisper=args.whisper, language=args.language)
    server.warm_up()
    client = dsr.load_client(args.model, int(system)) if system.isdecimal() else None
    codec = None if client or system == "uncoded" else SpeechCodec(system)
    link = Simulation(server, Link(*CONDITIONS[condition]), seed=0) if condition in CONDITIONS else None
    noise_files = audio_files(data_folder() / args.noise) if condition.endswith("dB") else []
    noises = [read_audio(path, RATE) for path in noise_files]

    alignments = []
    wordless = 0
    seconds = 0.0
    payload_bytes = 0
    client_seconds = 0.0
    server_seconds = 0.0
    for number, utterance in enumerate(track(read_utterances(args.test_set)[:: args.every], name)):
        samples = in_condition(utterance.read(RATE), condition, number, noises)
        seconds += len(samples) / RATE
        started = time.process_time()
        if client:
            stream = client.encode(samples)
            payload_bytes += stream.payload_bytes
        elif codec:
            samples = resample(codec.transmit(resample(samples, RATE, CODEC_RATE)), CODEC_RATE, RATE)
        sent = time.process_time()
        if link:
            text = server.decode_symbols(link.received(stream))
        else:
            text = server.decode(stream) if client else transcribe_uncoded(server, samples)
        client_seconds += sent - started
        server_seconds += time.process_time() - sent
        wordless += not text
        reference = server.normalise(utterance.written)
        alignments.append(AlignedWords.compare(reference, server.normalise(text), utterance.id))

    errors = summary(alignments)
    bit_rate = codec.bit_rate if codec else 8 * (link.payload_bytes if link else payload_bytes) / seconds
    return Measured(
        wer=errors.wer,
        low=errors.interval[0],
        high=errors.interval[1],
        words=errors.words,
        wordless=wordless,
        bit_rate=round(bit_rate) or None,
        client_speed=round(seconds / client_seconds) if client else None,
        server_speed=round(seconds / server_seconds, 2),
    )


def row_name(name: str, model: str) -> str:
    """As the manual's tables show it: `600+c2` is `dictation at 600, c2`."""
    system, *condition = name.split("+")
    if system.isdecimal():
        system = f"{figures.model_name(model)} at {system}"
    system = system.replace("uncoded", "uncoded audio").replace("codec2_", "Codec 2 at ").replace("opus_", "Opus at ")
    return ", ".join([system, *condition])


def wer(args: argparse.Namespace) -> None:
    recorder = figures.Recorder(args.record)
    table = f"dictation {args.language}" + ("" if args.whisper == "small" else f" {args.whisper}")
    for name in args.systems:
        measured = measure(name, args)
        print(name, measured, flush=True)
        recorder.add(table, row_name(name, args.model), asdict(measured))


def noise(args: argparse.Namespace) -> None:
    """How many clips of 5 s, spread evenly over the files, give words."""
    model = dsr.load(args.model, whisper=args.whisper, language=args.language)
    recordings = [read_audio(path, RATE) for source in args.files for path in audio_files(source)]
    texts = []
    for samples in recordings:
        for start in np.linspace(0, len(samples) - CLIP, args.clips // len(recordings)).astype(int):
            texts.append(model.transcribe(samples[start : start + CLIP]))
    print(f"{sum(map(bool, texts))} of {len(texts)} clips give words", *filter(None, texts), sep="\n")


def music(args: argparse.Namespace) -> None:
    """Write random tunes for one to three sampled instruments. Training hears another synthesiser."""
    args.folder.mkdir(parents=True, exist_ok=True)
    for number in range(args.clips):
        rng = seeded("tune", args.seed, number)
        tracks = [midi_track(channel, rng) for channel in range(1 + number % 3)]
        score = args.folder / f"{number}.mid"
        score.write_bytes(struct.pack(">4sIHHH", b"MThd", 6, 1, len(tracks), 48) + b"".join(tracks))
        subprocess.run(["fluidsynth", "-niq", "-r", str(RATE), "-F", score.with_suffix(".wav"), score], check=True)
        score.unlink()


def midi_track(channel: int, rng: np.random.Generator) -> bytes:
    """Over 5 s of notes from a pentatonic scale, at 96 ticks a second."""
    events = [0, 0xC0 + channel, rng.choice(INSTRUMENTS)]
    lowest = rng.choice([36, 48, 60])
    ticks = 0
    while ticks < 500:
        note = lowest + 12 * rng.integers(2) + rng.choice([0, 2, 4, 7, 9])
        length = rng.choice([18, 36, 36, 72])
        events += [0, 0x90 + channel, note, rng.integers(60, 120), length, 0x80 + channel, note, 0]
        ticks += length
    events += [0, 0xFF, 0x2F, 0]
    return struct.pack(">4sI", b"MTrk", len(events)) + bytes(events)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    wer_command = commands.add_parser("wer")
    wer_command.add_argument("test_set", type=Path)
    wer_command.add_argument("systems", nargs="+")
    wer_command.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth utterance")
    wer_command.add_argument("--noise", default="noise/unseen", help="a folder in DSR_DATA")
    figures.add_record_option(wer_command)
    wer_command.set_defaults(run=wer)
    noise_command = commands.add_parser("noise")
    noise_command.add_argument("files", type=Path, nargs="+")
    noise_command.add_argument("--clips", type=int, default=50)
    noise_command.set_defaults(run=noise)
    music_command = commands.add_parser("music")
    music_command.add_argument("folder", type=Path)
    music_command.add_argument("--clips", type=int, default=20)
    music_command.add_argument("--seed", type=int, default=0)
    music_command.set_defaults(run=music)
    for command in (wer_command, noise_command):
        command.add_argument("--model", default="dictation")
        command.add_argument("--whisper", default="small")
        command.add_argument("--language", default="en")
    args = parser.parse_args()
    run_command(lambda: args.run(args))


if __name__ == "__main__":
    main()
