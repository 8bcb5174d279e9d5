"""Trains the tiny models that tests/fixtures keeps of a format version, on synthetic speech."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import dsr
from dsr.recognizer.model import CHECKPOINT_VERSION, MODEL_VERSION
from dsr.wire.stream import VERSION

_TESTS = Path(__file__).resolve().parents[1] / "tests"
_SYSTEMS = {
    "top_n": "topology=triphone topology.triphones.min_frames=100 estimator.hidden=16 estimator.training.epochs=10 "
    "estimator.context=1 context=both context.clusters=4",
    "runners_up": "experiment=modern topology=monophone topology.states=2 estimator.width=16 estimator.channels=4 "
    "estimator.layers=2 estimator.lookahead=2 estimator.training.frames_per_update=96 "
    "end_to_end.utterances_per_update=4",
    "split_vq": "topology=monophone estimator=none codec=split_vq acoustic=semi_continuous acoustic.gaussians=12 "
    "deltas.acceleration_window=0",
}


def main() -> None:
    fixtures = _TESTS / "fixtures" / f"v{max(MODEL_VERSION, CHECKPOINT_VERSION, VERSION)}"
    fixtures.mkdir(parents=True)  # a released version is never made again
    with TemporaryDirectory() as folder:
        runpy.run_path(str(_TESTS / "spoken.py"))["write_corpus"](Path(folder))
        for name, options in _SYSTEMS.items():
            paths = ["corpus=kaldi", "corpus.root=.", "cache=cache", f"out={name}"]
            subprocess.run([sys.executable, "-m", "dsr.train", *options.split(), *paths], cwd=folder, check=True)
            model = dsr.load(shutil.copytree(f"{folder}/{name}/model", fixtures / name / "model"))
            shutil.copy(f"{folder}/{name}/checkpoints/final.ckpt", fixtures / name)
            model.client.encode(f"{folder}/test/test0.wav").save(fixtures / name / "speech.dsr")
            (fixtures / name / "words.json").write_text(json.dumps(model.server.decode(fixtures / name / "speech.dsr")))


if __name__ == "__main__":
    main()
