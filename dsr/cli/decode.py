"""`dsr decode`."""

import argparse
from functools import cached_property
from pathlib import Path

from dsr.cli import arguments
from dsr.cli.utterance_ids import utterance_ids
from dsr.console import log, report_error
from dsr.errors import DsrError
from dsr.recognizer.base import LATTICE_BEAM, Client
from dsr.recognizer.model import load_client, load_server
from dsr.scoring.formats import FORMATS, formatted, rejections
from dsr.scoring.transcript import Transcript
from dsr.storage import write_file
from dsr.wire.link import PACKET_FRAMES, Link
from dsr.wire.stream import Stream, is_stream_file


class _FileDecoder:
    """Turns each file into lines of output, as the flags ask."""

    def __init__(self, args: argparse.Namespace) -> None:
        from dsr.graph.grammar import Grammar

        self._args = args
        self._server = load_server(args.model, args.engine, args.device, **arguments.server_options(args))
        self._link = arguments.link_of(args) or (Link() if args.copies else None)
        self._packet_frames = arguments.packet_frames_of(args, self._server.contract.frame_ms) or PACKET_FRAMES
        self._needs_lattice = args.nbest or args.confidence or args.rescore or args.lattices
        if args.lattice_beam is not None and not (self._needs_lattice and args.lattice_beam > 0):
            raise DsrError("--lattice-beam: give a positive number, with an option such as --lattices or --nbest")
        if self._needs_lattice and self._link:
            raise DsrError(
                "--link: lattices are made from whole streams only; leave out the link or the lattice options"
            )
        self._rescore = Grammar.from_file(args.rescore) if args.rescore else None
        if args.bit_rate:  # a wrong rate is refused once, not for each file
            self._client = load_client(args.model, args.bit_rate)

    @cached_property
    def _client(self) -> Client:
        """Loaded for the first audio file, since a server alone can decode streams."""
        return load_client(self._args.model)

    def lines(self, path: Path, utterance_id: str) -> list[str]:
        if is_stream_file(path):
            stream = Stream.load(path)
        else:
            stream = self._client.encode(arguments.recording_of(path, self._args))
        if self._needs_lattice:
            return self._lattice_lines(stream, utterance_id)
        transcript = self._over_link(stream, self._link, path) if self._link else self._server.decode(stream)
        for line in rejections(transcript, self._args.format):
            log.warning("%s: %s", path, line)
        return formatted(utterance_id, transcript, self._args.format)

    def _over_link(self, stream: Stream, link: Link, path: Path) -> Transcript:
        from dsr.evaluation.simulation import Simulation

        server = self._server.for_contract(stream.contract, str(path))
        simulation = Simulation(server, link, self._args.seed, self._packet_frames, self._args.copies)
        symbols = simulation.received(stream)
        log.info("%s: %d of %d packets lost", path, simulation.lost_packets, simulation.packets)
        return server.decode_symbols(symbols)

    def _lattice_lines(self, stream: Stream, utterance_id: str) -> list[str]:
        args = self._args
        lattice = self._server.lattice(stream, args.lattice_beam or LATTICE_BEAM)
        if self._rescore:
            lattice = lattice.rescored(self._rescore)
        if args.lattices:
            write_file(args.lattices / f"{utterance_id}.slf", lattice.to_slf())
        if not args.nbest:
            return formatted(utterance_id, lattice.best(), args.format)
        lines = []
        for rank, (transcript, score) in enumerate(lattice.nbest(args.nbest), start=1):
            lines += formatted(
                f"{utterance_id}-{rank}", transcript, args.format, None if transcript.rejected else score
            )
        return lines


def _decode(args: argparse.Namespace) -> int:
    decoder = _FileDecoder(args)
    status = 0
    for path, utterance_id in zip(args.files, utterance_ids(args.files), strict=True):
        try:
            lines = decoder.lines(path, utterance_id)
        except (DsrError, OSError) as error:
            report_error(error if str(path) in str(error) else DsrError(f"{path}: {error}"))
            status = 1
        else:
            print("".join(f"{line}\n" for line in lines), end="", flush=True)
    return status


def add_commands(add_parser: arguments.AddParser) -> None:
    parser = add_parser("decode", help="print the words in audio or .dsr files")
    parser.add_argument("model", help="a model folder or a built-in model's name; .dsr files need only the server")
    parser.add_argument("files", type=Path, nargs="+", metavar="file")
    parser.add_argument(
        "--format", choices=FORMATS, default="text", help="text is ID<TAB>words; json and ctm have times"
    )
    parser.add_argument("--engine", choices=("auto", "k2", "builtin"), default="auto")
    parser.add_argument("--device", default="auto", help="such as cpu or cuda; by default the server chooses")
    arguments.add_bit_rate_option(parser)
    arguments.add_audio_options(parser)
    arguments.add_server_options(parser)
    lattices = parser.add_argument_group("lattices, for an HMM server")
    lattices.add_argument("--nbest", type=arguments.positive, metavar="N", help="print the N best, as ID-1 to ID-N")
    lattices.add_argument("--confidence", action="store_true", help="add word confidences to json and ctm")
    lattices.add_argument("--rescore", type=Path, metavar="ARPA", help="a second language model")
    lattices.add_argument("--lattices", type=Path, metavar="DIR", help="write DIR/ID.slf in HTK's format")
    lattices.add_argument(
        "--lattice-beam",
        type=float,
        metavar="NATS",
        help=f"keep paths this far under the best (default {LATTICE_BEAM:g})",
    )
    arguments.add_link_options(parser)
    parser.set_defaults(run=_decode)
