"""The search against Kaldi's FasterDecoder, k2 and PocketSphinx on read5k's test set, on one core.

Run it in the k2 stack with the `benchmark` extra. Times are the processor's, and include scoring and traceback.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
import sphinx_peer
import torch
from figures import Recorder, add_record_option

import dsr
from dsr.data.corpora.read5k import read5k
from dsr.recognizer.defaults import unpack
from dsr.recognizer.hmm.server import HmmServer, require_hmm
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate

Decode = Callable[[np.ndarray], Sequence[str]]
"""From an utterance's symbols to its words."""


def as_fst(server: HmmServer) -> kaldifst.StdConstFst:
    graph = server.graph_search.weighted_graph
    columns = graph.source, graph.target, graph.pdf_id + 1, graph.word + 1, -graph.weight
    arcs = map("{} {} {} {} {}".format, *(column.tolist() for column in columns))
    ends = (f"{node} {-graph.final[node]}" for node in np.flatnonzero(graph.final > -np.inf))
    return kaldifst.StdConstFst(kaldifst.compile("\n".join([*arcs, *ends])))


def with_kaldi(server: HmmServer, fst: kaldifst.StdConstFst) -> Decode:
    options = kaldi_decoder.FasterDecoderOptions(beam=server.decoding.beam, max_active=server.decoding.max_active)
    decoder = kaldi_decoder.FasterDecoder(fst, options)

    def decode(symbols: np.ndarray) -> list[str]:
        scores = server.decoding.acoustic_scale * server.tables.backend.scores(symbols).numpy()
        decoder.decode(kaldi_decoder.DecodableCtc(scores))
        labels = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
        return [server.graph_search.vocabulary[label - 1] for label in labels]

    return decode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--beams", type=float, nargs="+", default=[8, 10, 12, 14])
    parser.add_argument("--grammar", type=Path, help="in place of the model's own language model")
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    torch.set_num_threads(1)
    model = dsr.load(args.model, "builtin", grammar=args.grammar)
    server = require_hmm(model.server, str(args.model))
    corpus = read5k()
    utterances = corpus.tests["test"]
    fst = as_fst(server)
    streams = [model.client.encode(utterance.read(model.client.sample_rate)) for utterance in utterances]
    symbols = [unpack(server.payload, server.fields, stream.packets) for stream in streams]
    speech = sum(stream.seconds for stream in streams)
    rows: list[tuple[object, ...]] = [("decoder", "beam", "WER %", "seconds", "times real time", "over dsr's time")]

    def measure(name: str, beam: float, decode: Callable, inputs: Sequence, ours: float | None = None) -> float:
        decode(inputs[0])  # compiles, and builds tables
        start = time.process_time()
        hypotheses = list(map(decode, inputs))
        seconds = time.process_time() - start
        pairs = zip(utterances, hypotheses, strict=True)
        alignments = [AlignedWords.compare(utterance.words, words) for utterance, words in pairs]
        add(name, f"{beam:g}", alignments, seconds, ours or seconds)
        return seconds

    def add(name: str, beam: str, alignments: list[AlignedWords], seconds: float, ours: float) -> None:
        wer = f"{error_rate(alignments):.2f}"
        rows.append((name, beam, wer, f"{seconds:.2f}", round(speech / seconds), f"{seconds / ours:.1f}"))
        figures = {"wer": error_rate(alignments), "speed": speech / seconds, "ratio": seconds / ours}
        recorder.add("search", f"{name}, beam {beam}" if beam else name, figures)

    for beam in args.beams:
        pruned = server.with_decoding(beam=beam)
        pruned.warm_up()  # or a rare path of the search would be compiled within the measurement
        ours = measure("dsr", beam, lambda frames, pruned=pruned: pruned.decode_symbols(frames).split(), symbols)
        measure("FasterDecoder", beam, with_kaldi(pruned, fst), symbols, ours)
    if find_spec("k2"):
        k2 = pruned.on("k2", "cpu")
        measure("k2", beam, lambda frames: k2.search([k2.tables.backend.scores(frames)])[0].split(), symbols, ours)
    whole = measure("dsr from bytes", server.decoding.beam, lambda stream: server.decode(stream).split(), streams)
    add("PocketSphinx", "", *sphinx_peer.recognise(corpus, utterances), whole)
    print(f"{speech:.0f} s of speech, {len(server.graph.target)} arcs", markdown_table(rows), sep="\n")


if __name__ == "__main__":
    main()
