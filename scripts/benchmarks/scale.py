"""Training time and memory on AN4's training set, and on ten copies of it. Further arguments go to `dsr.train`."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from figures import Recorder, add_record_option

from dsr.data.corpora.an4 import read_part
from dsr.data.corpus import data_folder

_DEVELOPMENT = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_record_option(parser)
    args, overrides = parser.parse_known_args()
    recorder = Recorder(args.record)
    root = data_folder().resolve() / "an4"
    rows = list(zip(*read_part(root, "train"), strict=True))
    for copies in (1, 10):
        with TemporaryDirectory() as name:
            folder, parts = Path(name), {"dev": rows[:_DEVELOPMENT], "train": rows[_DEVELOPMENT:] * copies}
            for part, chosen in parts.items():
                lines = [f"{number},{path},{' '.join(u.words)}" for number, (u, path) in enumerate(chosen)]
                (folder / part).write_text("\n".join(["id,audio,text", *lines]))
            options = [f"corpus.train={folder}/train", f"corpus.dev={folder}/dev", f"corpus.test={folder}/dev"]
            options += [f"lexicon={root}/etc/an4.dic", f"cache={folder}/cache", f"out={folder}/run", *overrides]
            peak = 0
            with subprocess.Popen(
                [sys.executable, "-m", "dsr.train", "corpus=csv", *options], stdout=sys.stderr
            ) as run:
                while run.poll() is None:  # pages of the cache's files are the system's to drop, and do not count
                    status = Path(f"/proc/{run.pid}/status").read_text().partition("RssAnon:")[2].split()
                    peak = max(peak, int(status[0]) if status else 0)
                    time.sleep(0.1)
            seconds = json.loads((folder / "run" / "results.json").read_text())["train_seconds"]
            print(f"{len(parts['train'])} utterances: {seconds:.0f} s, {peak / 1024:.0f} MB", flush=True)
            values = {"utterances": len(parts["train"]), "seconds": seconds, "megabytes": peak / 1024}
            recorder.add("scale", str(copies), values)


if __name__ == "__main__":
    main()
