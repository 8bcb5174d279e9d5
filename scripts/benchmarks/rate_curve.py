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

from figures import Recorder, Values, add_record_option
from matplotlib.figure import Figure

from dsr.data.augment.speech_codec import SpeechCodec
from dsr.scoring.table import interval_text, markdown_table
from dsr.scoring.wer import ErrorRate, group_counts, weighted_rate
from dsr.storage import from_tree, to_tree, write_file

_PAPERS = {
    "digits": ("experiment=digits", "experiment=digits_gmm"),
    "an4": ("experiment=an4", "experiment=an4_gmm"),
    "read5k": ("experiment=read5k_mlp", "experiment=read5k_gmm"),
}
_SPEECH_CODECS = ("codec2_700c", "codec2_1200", "codec2_3200", "opus_6000")
_NO_CHANNEL = "codec=none end_to_end.channel_epochs=0"
_FAR_RIGHT = 14_000  # where the systems with no channel are drawn
_LABELS = {
    "dsr": "dsr",
    "vq": "dsr, posterior VQ",
    "baseline": "the same network behind Codec 2 or Opus",
    "tied": "the papers' tied posteriors",
    "gmm": "the papers' split VQ and Gaussians",
    "sphinx": "stock PocketSphinx behind Codec 2",
}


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


def draw(results: dict[str, Point], task: str, path: Path) -> None:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots()
    for number, (line, label) in enumerate(_LABELS.items()):
        own = [point for name, point in results.items() if name.startswith(f"{line}-")]
        rows = sorted((min(point.bit_rate, _FAR_RIGHT), point.wer) for point in own)
        if rows:
            style = {"color": f"C{number}", "marker": "osD^vPX"[number], "linewidth": 1.3 if number else 2.8}
            axes.plot(*zip(*rows, strict=True), label=label, **style)
    axes.set(xscale="log", yscale="log", xlabel="payload (bit/s)", ylabel="word error rate (%)", title=task)
    axes.minorticks_off()
    rates = [150, 300, 600, 1200, 2400, 4800]
    axes.set_xticks([*rates, _FAR_RIGHT], [*map(str, rates), "no channel"])
    ticks = [wer for wer in (3, 5, 7, 10, 15, 20, 30, 50, 70, 100) if axes.get_ylim()[0] <= wer <= axes.get_ylim()[1]]
    axes.set_yticks(ticks, map(str, ticks))
    axes.grid(alpha=0.3)
    figure.legend(frameon=False, loc="outside lower center", ncols=2, fontsize=9)
    figure.savefig(path, dpi=100)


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
            recorder.add(f"rate curve {args.task}", name, results[name].values())
    rows = [
        (name, point.bit_rate, point.rtp_bit_rate or "-", f"{point.wer:.1f}", interval_text(point))
        for name, point in results.items()
    ]
    print(markdown_table([("point", "payload bit/s", "with RTP headers", "WER %", "95% interval"), *rows]))
    draw(results, args.task, args.out / "curve.png")


if __name__ == "__main__":
    main()
