"""The search against Kaldi's FasterDecoder, k2 and PocketSphinx on read5k's test set, on one core.

Run it in the k2 stack with the `benchmark` extra. Times are the processor's, and include scoring and traceback.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
import sphinx_peer
import torch

import dsr
from dsr.data.corpora.read5k import read5k
from dsr.recognizer.hmm.server import Server
from dsr.scoring.table import markdown_table
from dsr.scoring.wer import AlignedWords, error_rate
from dsr.search.engine import choose_engine

Decode = Callable[[np.ndarray], Sequence[str]]
"""From an utterance's symbols to its words."""


def as_fst(server: Server) -> kaldifst.StdConstFst:
    graph = server.weighted_graph
    columns = graph.source, graph.target, graph.state + 1, graph.word + 1, -graph.weight
    arcs = map("{} {} {} {} {}".format, *(column.tolist() for column in columns))
    ends = (f"{node} {-graph.final[node]}" for node in np.flatnonzero(graph.final > -np.inf))
    return kaldifst.StdConstFst(kaldifst.compile("\n".join([*arcs, *ends])))


def with_kaldi(server: Server, fst: kaldifst.StdConstFst) -> Decode:
    options = kaldi_decoder.FasterDecoderOptions(beam=server.decoding.beam, max_active=server.decoding.max_active)
    decoder = kaldi_decoder.FasterDecoder(fst, options)

    def decode(symbols: np.ndarray) -> list[str]:
        scores = server.decoding.acoustic_scale * server.scorer.torch.scores(symbols).numpy()
        decoder.decode(kaldi_decoder.DecodableCtc(scores))
        labels = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
        return [server.vocabulary[label - 1] for label in labels]

    return decode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--beams", type=float, nargs="+", default=[8, 10, 12, 14])
    args = parser.parse_args()
    torch.set_num_threads(1)
    model, corpus = dsr.load(args.model, "builtin"), read5k()
    utterances, fst = corpus.tests["test"], as_fst(model.server)
    streams = [model.client.encode(utterance.read(model.client.sample_rate)) for utterance in utterances]
    symbols, speech = [model.server.scorer.unpack(s.packets) for s in streams], sum(s.seconds for s in streams)
    rows: list[tuple[object, ...]] = [("decoder", "beam", "WER %", "seconds", "times real time", "over dsr's time")]

    def measure(name: str, beam: float, decode: Callable, inputs: Sequence, ours: float | None = None) -> float:
        decode(inputs[0])  # compiles, and builds tables
        start, heard = time.process_time(), list(map(decode, inputs))
        seconds = time.process_time() - start
        scored = [
            AlignedWords.compare(utterance.words, words) for utterance, words in zip(utterances, heard, strict=True)
        ]
        add(name, f"{beam:g}", scored, seconds, ours or seconds)
        return seconds

    def add(name: str, beam: str, scored: list[AlignedWords], seconds: float, ours: float) -> None:
        rows.append(
            (
                name,
                beam,
                *(f"{n:.2f}" for n in (error_rate(scored), seconds)),
                round(speech / seconds),
                f"{seconds / ours:.1f}",
            )
        )

    for beam in args.beams:
        server = model.server.with_decoding(beam=beam)
        ours = measure("dsr", beam, lambda part, s=server: s.decode_symbols(part).split(), symbols)
        measure("FasterDecoder", beam, with_kaldi(server, fst), symbols, ours)
    if (engine := choose_engine()).name == "k2":
        k2 = replace(server, engine=engine)
        measure("k2", beam, lambda part: k2.search([k2.scorer.torch.scores(part)])[0].split(), symbols, ours)
    whole = measure("dsr, from bytes", model.server.decoding.beam, lambda s: model.server.decode(s).split(), streams)
    add("PocketSphinx, from 16 kHz audio", "its own", *sphinx_peer.recognise(corpus, utterances), whole)
    print(f"{speech:.0f} s of speech, {len(model.server.graph.target)} arcs", markdown_table(rows), sep="\n")


if __name__ == "__main__":
    main()
