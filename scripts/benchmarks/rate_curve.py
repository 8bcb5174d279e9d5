"""WER against bit rate for a task: ours, the papers' two schemes, and the baselines that send audio.

It runs whatever is missing from OUT, prints the table, and draws OUT/curve.png.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pictures
from figures import Recorder, Values, add_record_option

from dsr.evaluation.speech_codec import SpeechCodec
from dsr.scoring.table import interval_text, markdown_table
from dsr.scoring.wer import ErrorRate, group_counts, weighted_rate
from dsr.storage import from_tree, to_tree, write_file

_PAPERS = {
    "digits": ("experiment=digits", "experiment=digits_gmm"),
    "an4": ("experiment=an4", "experiment=an4_gmm"),
    "read5k": ("experiment=read5k_mlp", "experiment=read5k_gmm"),
}
_SPEECH_CODECS = ("codec2_700c", "codec2_1200", "codec2_3200", "opus_6000")
_NO_CHANNEL = "codec=none end_to_end.bypass_channel=true"  # the channel epochs stay, so all train equally long


@dataclass(frozen=True)
class Point(ErrorRate):
    """What the curve needs of a results.json."""

    bit_rate: int
    rtp_bit_rate: int | None = None

    def values(self) -> Values:
        low, high = self.interval
        return {"wer": self.wer, "low": low, "high": high, "bit_rate": self.bit_rate}


def points(task: str, epochs: int | None) -> dict[str, str]:
    """Each point's name, which starts with its line's, and its options."""
    best = f"experiment={task}_best" + (f" end_to_end.epochs={epochs}" if epochs else "")
    tied, gaussian = _PAPERS[task]
    return {
        **{f"dsr-{rate}": f"{best} codec=runners_up codec.bit_rate={rate}" for rate in (150, 300, 600, 1200)},
        "dsr-none": f"{best} {_NO_CHANNEL}",
        **{f"vq-{rate}": f"{best} codec=posterior_vq codec.bit_rate={rate}" for rate in (150, 300)},
        **{f"baseline-{codec}": f"{best} {_NO_CHANNEL} speech_codec={codec}" for codec in _SPEECH_CODECS},
        "tied-1": f"{tied} codec.n=1 codec.bits=0",
        "tied-4": tied,
        "gmm-split": gaussian,
        **{f"sphinx-{codec}": codec for codec in ("codec2_3200", "none")},
    }


def pocketsphinx(task: str, codec_name: str) -> Point:
    import sphinx_peer

    corpus = getattr(import_module(f"dsr.data.corpora.{task}"), task)()
    codec = None if codec_name == "none" else SpeechCodec(codec_name)
    sets = []
    words = 0
    for name, weight in corpus.headline.items():
        utterances = [codec.applied_to(utterance) if codec else utterance for utterance in corpus.tests[name]]
        words += sum(len(utterance.words) for utterance in utterances)
        sets.append((weight, group_counts(sphinx_peer.recognise(corpus, utterances)[0])))
    wer, interval = weighted_rate(sets)
    return Point(wer, words, interval, round(codec.bit_rate) if codec else 256_000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=list(_PAPERS))
    parser.add_argument("out", type=Path)
    parser.add_argument("--run", nargs="*", metavar="NAME", help="only the points whose names start so")
    parser.add_argument(
        "--epochs",
        "--baseline-epochs",
        "--rival-epochs",
        type=int,
        help="shortens the `_best` recipe, for dsr and the baselines alike",
    )
    add_record_option(parser)
    args = parser.parse_args()
    recorder = Recorder(args.record)
    table = f"rate curve {args.task}"
    results = {}
    for name, options in points(args.task, args.epochs).items():
        path = args.out / name / "results.json"
        is_due = not path.exists() and (args.run is None or name.startswith(tuple(args.run)))
        if is_due:
            if name.startswith("sphinx"):
                write_file(path, json.dumps(to_tree(pocketsphinx(args.task, options))))
            else:
                subprocess.run([sys.executable, "-m", "dsr.train", *options.split(), f"out={path.parent}"], check=True)
        if path.exists():
            results[name] = from_tree(Point, json.loads(path.read_text()))
        if is_due:  # an older run's figures are of another commit
            recorder.add(table, name, results[name].values())
    rows = [
        (name, point.bit_rate, point.rtp_bit_rate or "-", f"{point.wer:.1f}", interval_text(point))
        for name, point in results.items()
    ]
    print(markdown_table([("point", "payload bit/s", "with RTP headers", "WER %", "95% interval"), *rows]))
    drawn = [recorder.row(table, name, point.values()) for name, point in results.items()]
    pictures.save(pictures.rate_curve, drawn, args.out / "curve.png")


if __name__ == "__main__":
    main()
