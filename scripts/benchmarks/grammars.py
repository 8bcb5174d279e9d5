"""The processor time that lists of phrases take to become a decoding graph, for a phone model of English."""

import argparse
import os
import random
from pathlib import Path

from figures import Recorder, add_record_option

import dsr
from dsr.data.corpora.read5k import read5k
from dsr.graph.grammar_compiler import compile_grammar
from dsr.scoring.table import markdown_table

WORDS_PER_PHRASE = 5


def processor_seconds() -> float:
    """Of this process and of its children, since espeak-ng runs in one."""
    return sum(os.times()[:4])


def random_phrases(count: int) -> list[str]:
    """Of words as frequent as in read speech, each with a tag."""
    running_words = [word for utterance in read5k().dev for word in utterance.words]
    rng = random.Random(0)
    return [" ".join(rng.sample(running_words, WORDS_PER_PHRASE)) + f" {{{tag}}}" for tag in range(count)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    server = dsr.load_server(args.model, "builtin")
    rows: list[tuple[object, ...]] = [("phrases", "different words", "made pronunciations", "graph arcs", "seconds")]
    lists = {f"{count:,}": random_phrases(count) for count in (50, 1_000, 10_000)}
    lists["10,000 part numbers"] = [f"part number {number} {{{number}}}" for number in range(3000, 13_000)]
    for name, phrases in lists.items():
        start = processor_seconds()
        compiled = compile_grammar(phrases, server.lexicon, server.topology)
        seconds = processor_seconds() - start
        sizes = (len(compiled.grammar.words), len(compiled.made_pronunciations), len(compiled.graph.target))
        rows.append((name, *(f"{size:,}" for size in sizes), f"{seconds:.1f}"))
        recorder.add("grammars", name, {"words": sizes[0], "arcs": sizes[2], "seconds": seconds})
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
