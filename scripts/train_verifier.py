"""Trains the verifier of `english`, and writes the model's server with it. The client is left as it is.

    python scripts/train_verifier.py english OUT/server

`DSR_DATA` holds `orders`, `keywords`, and the noises and development speakers of `open_english`. A trial says only
whether a whole sentence is right, and the network learns which words and pauses are to blame. With `--fold`, a third of
the speakers is held out and reported on instead.
"""

import argparse
import zlib
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, logsigmoid, pad
from verifier_trials import Trial, Trials, encoded_clips

import dsr
from dsr import storage
from dsr.console import track
from dsr.recognizer.hmm.calibrate import fitted_weights
from dsr.recognizer.hmm.calibration import GENERIC, Calibration
from dsr.recognizer.hmm.evidence import FRAME_FEATURES, SUMMARY_FEATURES
from dsr.recognizer.hmm.server import require_hmm
from dsr.recognizer.hmm.verifier import DEFAULT_THRESHOLD
from dsr.recognizer.hmm.verifier_network import CONTEXT_FRAMES, LONGEST_FRAMES, VerifierNetwork, frame_inputs
from dsr.recognizer.kinds import server_to_tree
from dsr.recognizer.model import MODEL_VERSION

RULES_INSERTION_PENALTY = 2.0  # with the 4 of running speech, orders in noise lose words to silence
FOLDS = 3
_NETWORKS = 3
_WIDTH = 32
_EMBEDDING = 8
_EPOCHS = 8
_BATCH = 64
_BLIND_SHARE = 0.3  # of the trials have their phones' names hidden, so that it does not learn just these words
_RIGHT_WEIGHT = 3.0  # above a calibration's, since rivals and penalties lower the confidences later
_WEIGHTS = {"other speech": 4.0, "noise": 8.0, "speech beside": 3.0, "unlisted keyword": 0.5, "synthetic": 2.0}
"""Of the wrong trials of some kinds. To act on what was never meant for the device is the worst error."""


class Batch(NamedTuple):
    frames: Tensor  # (frame, feature)
    units: Tensor  # (frame,)
    heard: Tensor  # (frame, unit)
    item_of_frame: Tensor
    inputs: Tensor  # (item, weight) as for `Calibration`
    bonuses: Tensor  # (item,)
    trial_of_item: Tensor
    is_right: Tensor  # (trial,)
    weights: Tensor  # (trial,)

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> "Batch":
        evidence = [trial.verdict.evidence for trial in trials]
        lengths = np.concatenate([part.lengths for part in evidence])
        arrays = (
            np.concatenate([frame_inputs(part) for part in evidence]),
            np.concatenate([part.units for part in evidence]),
            np.concatenate([part.heard for part in evidence]),
            np.repeat(np.arange(len(lengths)), lengths),
            np.concatenate([trial.verdict.inputs for trial in trials], dtype=np.float32),
            np.concatenate([trial.verdict.bonuses for trial in trials], dtype=np.float32),
            np.repeat(np.arange(len(trials)), [len(part.items) for part in evidence]),
            np.array([trial.is_right for trial in trials]),
            np.float32([_RIGHT_WEIGHT if trial.is_right else _WEIGHTS.get(trial.kind, 1.0) for trial in trials]),
        )
        return cls(*map(torch.from_numpy, arrays))


class Network(nn.Module):
    """`VerifierNetwork` on top of the general weights, for batches of trials."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.expected = nn.Parameter(0.3 * torch.randn(units, _EMBEDDING))
        self.heard = nn.Parameter(0.3 * torch.randn(units, _EMBEDDING))
        self.frame_layer = nn.Linear(FRAME_FEATURES + 3 + 3 * _EMBEDDING, _WIDTH)
        self.convolution = nn.Linear(3 * _WIDTH, _WIDTH)
        self.item_layer = nn.Linear(4 * _WIDTH + SUMMARY_FEATURES + 1, _WIDTH)
        self.output_layer = nn.Linear(_WIDTH, 1)

    def forward(self, batch: Batch) -> Tensor:
        """Return the log probability (trial,) that each is right."""
        items, trials = len(batch.inputs), len(batch.is_right)
        trial_of_frame = batch.trial_of_item[batch.item_of_frame]
        sees = (torch.rand(trials, 1) >= _BLIND_SHARE * self.training)[trial_of_frame]
        expected, heard = self.expected[batch.units] * sees, batch.heard @ self.heard * sees
        hidden = self.frame_layer(torch.cat([batch.frames, expected, heard, expected * heard], 1)).relu()
        joins = (trial_of_frame.diff() == 0)[:, None]
        before, after = pad(hidden[:-1] * joins, (0, 0, 1, 0)), pad(hidden[1:] * joins, (0, 0, 0, 1))
        hidden = self.convolution(torch.cat([before, hidden, after], 1)).relu()

        lengths = batch.item_of_frame.bincount()[:, None].float()
        sums = torch.zeros(items, _WIDTH).index_add(0, batch.item_of_frame, hidden)
        peaks = torch.zeros(items, _WIDTH).scatter_reduce(
            0, batch.item_of_frame[:, None].expand_as(hidden), hidden, "amax"
        )
        is_word = batch.inputs[:, 2:3]
        in_words = torch.zeros(trials, _WIDTH + 1).index_add(
            0, batch.trial_of_item, torch.cat([sums, lengths], 1) * is_word
        )
        context = (in_words[:, :-1] / (in_words[:, -1:] + CONTEXT_FRAMES))[batch.trial_of_item]
        summaries = batch.inputs[:, :SUMMARY_FEATURES]
        sizes = lengths.clamp(max=LONGEST_FRAMES).log1p() - 2
        hidden = self.item_layer(torch.cat([sums.log1p(), sums / lengths, peaks, context, summaries, sizes], 1)).relu()
        odds = self.output_layer(dropout(hidden, 0.1, self.training))[:, 0]
        odds = odds + summaries @ torch.tensor(GENERIC.weights[:SUMMARY_FEATURES]) + batch.bonuses
        return torch.zeros(trials).index_add(0, batch.trial_of_item, logsigmoid(odds))

    def exported(self) -> VerifierNetwork:
        def array(part: nn.Linear | Tensor) -> np.ndarray:
            whole = torch.cat([part.weight.T, part.bias[None]]) if isinstance(part, nn.Linear) else part
            return whole.detach().numpy().copy()

        return VerifierNetwork(*(array(getattr(self, field.name)) for field in fields(VerifierNetwork)))


def with_networks(*networks: VerifierNetwork) -> Calibration:
    return Calibration((*GENERIC.weights[:SUMMARY_FEATURES], 1.0), networks)


def train(trials: Sequence[Trial], seed: int) -> VerifierNetwork:
    rng = np.random.default_rng(seed)
    trials = [trial for trial in trials if trial.verdict]
    groups = np.array_split(rng.permutation(len(trials)), len(trials) // _BATCH)
    batches = [Batch.of([trials[index] for index in group]) for group in groups]
    torch.manual_seed(seed)
    network = Network(batches[0].heard.shape[1])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, _EPOCHS * len(batches), pct_start=0.15)
    for _ in track(range(_EPOCHS), "training"):
        for index in rng.permutation(len(batches)):
            batch = batches[index]
            right = network(batch).clamp(max=-1e-5)
            losses = -torch.where(batch.is_right, right, (-right.expm1()).log())
            optimiser.zero_grad()
            (losses * batch.weights).mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 2.0)
            optimiser.step()
            schedule.step()

    exported = network.eval().exported()
    in_numpy = confidences(with_networks(exported), [trials[index] for index in groups[0]])
    np.testing.assert_allclose(in_numpy, network(batches[0]).detach().exp(), atol=1e-3)
    return exported


def confidences(calibration: Calibration, trials: Sequence[Trial]) -> np.ndarray:
    """Return each trial's confidence, but for its rivals, which take no part in training."""
    found = np.zeros(len(trials))
    for index, trial in enumerate(trials):
        if trial.verdict:
            inputs = calibration.inputs(trial.verdict.evidence)
            found[index] = calibration.probabilities(inputs, trial.verdict.bonuses).prod()
    return found


def fold_of(trial: Trial) -> int:
    return zlib.crc32(trial.speaker.encode()) % FOLDS


def report(calibration: Calibration, trials: Sequence[Trial]) -> None:
    posteriors = [trial.verdict.posteriors.prod() if trial.verdict else 0.0 for trial in trials]
    is_taken = confidences(calibration, trials) * posteriors >= DEFAULT_THRESHOLD
    is_right = np.array([trial.is_right for trial in trials])
    kinds = np.array([trial.kind for trial in trials])
    for kind in np.unique(kinds):
        right, wrong = (np.mean((is_taken & outcome)[kinds == kind]) for outcome in (is_right, ~is_right))
        print(f"{kind}: {right:.1%} right, {wrong:.1%} wrong and taken")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("out", type=Path, help="the folder for the server")
    parser.add_argument("--fold", type=int, choices=range(FOLDS))
    args = parser.parse_args()
    model = dsr.load(args.model, "builtin", rules_insertion_penalty=RULES_INSERTION_PENALTY)
    server = replace(require_hmm(model.server, args.model), calibration=None)
    clips = encoded_clips(model.client, np.random.default_rng(0))
    trials = list(Trials(server, clips, np.random.default_rng(1)))
    kept = [trial for trial in trials if fold_of(trial) != args.fold]
    print("General weights:", np.round(fitted_weights(GENERIC.weights, [trial for trial in kept if trial.verdict]), 2))
    calibration = with_networks(*(train(kept, seed) for seed in range(_NETWORKS)))
    if args.fold is not None:
        report(calibration, [trial for trial in trials if fold_of(trial) == args.fold])
    calibration = replace(calibration, acoustic_scale=server.decoding.acoustic_scale)
    tree = server_to_tree(replace(server, calibration=calibration))
    storage.save_folder(args.out, tree, "server", MODEL_VERSION, True)


if __name__ == "__main__":
    main()
