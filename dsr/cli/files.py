"""The subcommands that work on files."""

import argparse
import json
from functools import cache
from pathlib import Path

from dsr.cli.arguments import SCHEMES, AddParser, add_link_options, add_raw_option, link_of, packet_frames_of, positive
from dsr.console import log, report_error
from dsr.errors import DsrError
from dsr.recognizer.model import load_client, load_server
from dsr.scoring.transcript import FORMATS, formatted
from dsr.storage import write_file
from dsr.wire.link import PACKET_FRAMES, Link
from dsr.wire.stream import Stream, is_stream_file


def _recording(path: Path, args: argparse.Namespace) -> object:
    from dsr.data.audio import RawFormat, Recording

    return Recording("-" if str(path) == "-" else path, RawFormat.parse(args.raw) if args.raw else None)


def _encode(args: argparse.Namespace) -> None:
    if args.out.is_file() and args.out.stat().st_size and not is_stream_file(args.out):
        raise DsrError(f"{args.out}: it exists and is not a stream, so it would be lost; name a new .dsr file")
    stream = load_client(args.model).encode(_recording(args.audio, args))
    stream.save(args.out)
    log.info(
        "%s: %.2f s in %d bytes, payload %.0f bit/s", args.out, stream.seconds, len(stream.to_bytes()), stream.bit_rate
    )


def _decode(args: argparse.Namespace) -> int:
    from dsr.evaluation.simulation import Simulation
    from dsr.graph.grammar import Grammar

    server = load_server(args.model, args.engine, args.device).with_decoding(concealment=args.concealment)
    link, packet_frames = link_of(args), packet_frames_of(args, server.frame_ms) or PACKET_FRAMES
    client = cache(lambda: load_client(args.model))  # a server alone can decode streams
    needs_lattice = args.nbest or args.confidence or args.rescore or args.lattices
    if needs_lattice:
        server.require_lattices()
    if needs_lattice and (link or args.copies):
        raise DsrError("--link: lattices are made from whole streams only; leave out the link or the lattice options")
    grammar = args.rescore and Grammar.from_file(args.rescore)

    def lines(path: Path) -> list[str]:
        stream = Stream.load(path) if is_stream_file(path) else client().encode(_recording(path, args))
        if link or args.copies:
            simulation = Simulation(server, link or Link(), args.seed, packet_frames, args.copies)
            words = server.decode_symbols(simulation.received(stream))
            log.info("%s: %d of %d packets lost", path, simulation.lost_packets, simulation.packets)
            return formatted(path.stem, words, args.format)
        if not needs_lattice:
            return formatted(path.stem, server.decode(stream), args.format)
        lattice = server.lattice(stream).rescored(grammar) if grammar else server.lattice(stream)
        if args.lattices:
            write_file(args.lattices / f"{path.stem}.slf", lattice.to_slf())
        if not args.nbest:
            return formatted(path.stem, lattice.best(), args.format)
        ranked = enumerate(lattice.nbest(args.nbest), 1)
        return [
            line
            for rank, (words, score) in ranked
            for line in formatted(f"{path.stem}-{rank}", words, args.format, score)
        ]

    failed = False
    for path in args.files:
        try:
            output = lines(path)
        except (DsrError, OSError) as error:
            report_error(error if str(path) in str(error) else DsrError(f"{path}: {error}"))
            failed = True
        else:
            print("".join(f"{line}\n" for line in output), end="", flush=True)
    return int(failed)


def _info(args: argparse.Namespace) -> None:
    if args.path.is_file() and is_stream_file(args.path):
        facts = Stream.load(args.path).describe()
    else:
        from dsr.recognizer.describe import describe

        facts = describe(args.path)
    print(json.dumps(facts, ensure_ascii=False) if args.json else "\n".join(f"{k}: {v}" for k, v in facts.items()))


def _score(args: argparse.Namespace) -> None:
    from dsr.data.transcripts import read_transcripts
    from dsr.scoring.table import wer_line
    from dsr.scoring.wer import AlignedWords, summary

    references, hypotheses = read_transcripts(args.reference), read_transcripts(args.hypothesis)
    if not any(references.values()):
        raise DsrError(f"{args.reference}: no words to score against; write `ID words` on each line")
    if unknown := [name for name in hypotheses if name not in references]:
        raise DsrError(
            f"{args.hypothesis}: {len(unknown)} IDs, such as {unknown[0]!r}, are not in {args.reference}; add them"
        )
    if missing := [name for name in references if name not in hypotheses]:
        log.warning(
            "%s lacks %d utterances, such as %s. Their words count as deleted.",
            args.hypothesis,
            len(missing),
            missing[0],
        )
    figures = summary(
        [AlignedWords.compare(words, hypotheses.get(name, ()), name) for name, words in references.items()]
    )
    errors = "{substitutions} substituted, {deletions} deleted, {insertions} inserted".format(**figures)
    print(json.dumps(figures) if args.json else f"{wer_line(figures)}: {errors}")


def _download(args: argparse.Namespace) -> None:
    from dsr.data.corpora.download import SOURCES, download
    from dsr.data.corpus import data_folder

    folder = (args.to or data_folder()) / args.corpus
    download(SOURCES[args.corpus], folder, args.url)
    print(folder)


def add_commands(add_parser: AddParser) -> None:
    encode = add_parser("encode", help="turn audio into a .dsr stream")
    encode.add_argument("model", type=Path, help="a model folder, or its client folder")
    encode.add_argument("audio", type=Path)
    encode.add_argument("out", type=Path, metavar="out.dsr")
    add_raw_option(encode)
    encode.set_defaults(run=_encode)

    decode = add_parser("decode", help="print the words in audio or .dsr files")
    decode.add_argument("model", type=Path, help="a model folder; for .dsr files its server folder is enough")
    decode.add_argument("files", type=Path, nargs="+", metavar="file")
    decode.add_argument(
        "--format", choices=FORMATS, default="text", help="text is ID<TAB>words; json and ctm have times"
    )
    decode.add_argument("--nbest", type=positive, metavar="N", help="print the N best, as ID-1 to ID-N (k2)")
    decode.add_argument("--confidence", action="store_true", help="add word confidences to json and ctm (k2)")
    decode.add_argument("--rescore", type=Path, metavar="ARPA", help="a second language model (k2)")
    decode.add_argument("--lattices", type=Path, metavar="DIR", help="write DIR/ID.slf in HTK's format (k2)")
    decode.add_argument("--engine", choices=("auto", "k2", "builtin"), default="auto")
    decode.add_argument("--device", default="cpu")
    decode.add_argument("--concealment", choices=SCHEMES, help="of lost packets; default: the best that the model has")
    add_raw_option(decode)
    add_link_options(decode)
    decode.set_defaults(run=_decode)

    info = add_parser("info", help="describe a .dsr file, a model or a checkpoint")
    info.add_argument("path", type=Path)
    info.add_argument("--json", action="store_true")
    info.set_defaults(run=_info)

    score = add_parser("score", help="word error rate of transcripts, as `ID words` or `words (ID)` lines")
    score.add_argument("reference", type=Path)
    score.add_argument("hypothesis", type=Path)
    score.add_argument("--json", action="store_true")
    score.set_defaults(run=_score)

    download = add_parser("download", help="fetch a public corpus")
    download.add_argument("corpus", choices=("fsdd", "an4"))
    download.add_argument("--to", type=Path, metavar="DIR", help="default: DSR_DATA, or else the user's cache")
    download.add_argument("--url", help="a mirror of the archive")
    download.set_defaults(run=_download)
