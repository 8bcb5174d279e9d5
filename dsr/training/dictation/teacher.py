"""A frozen Whisper as a perceptual loss: on its encoder's hidden states, and on its decoder's tokens."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import layer_norm, pad

from dsr.errors import DsrError
from dsr.estimator.cpu_kernels import has_bfloat16
from dsr.recognizer.whisper.download import checkpoint_folder
from dsr.recognizer.whisper.spectrum import BANDS, FRAME_MS, SILENCE
from dsr.training.dictation.frozen_whisper import FrozenWhisper

_OFFSET_WEIGHT = 0.25
_MARGIN_FRAMES = 24  # of silence, between the speech and the kept padding
_TOKENS_A_SECOND = 5  # enough for fast English; a longer text is cut off


class Distances(NamedTuple):
    """How differently Whisper hears two batches of spectra."""

    states: Tensor
    """In standard deviations of the encoder's hidden states."""
    tokens: Tensor
    """The mean of log(1 + KL divergence) of the decoder's next token, along its transcript of the target."""


def distances(whisper: FrozenWhisper, rebuilt: Tensor, target: Tensor, with_tokens: bool) -> Distances:
    """Compare spectra (batch, frame, band). Without `with_tokens` the decoder is not run, and its distance is zero."""
    frames = target.shape[1]
    rebuilt, target = (pad(spectra, (0, 0, 0, _MARGIN_FRAMES), value=SILENCE) for spectra in (rebuilt, target))
    with torch.no_grad():
        wanted = whisper.encode(target)
    found = whisper.encode(rebuilt)

    # The layers at a third, two thirds and the end count. The later ones, which are nearer the words, count more.
    states = rebuilt.new_zeros(())
    for third, weight in ((1, 0.2), (2, 0.35), (3, 0.45)):
        layer = round(len(wanted) * third / 3) - 1
        reference = _normalised(wanted[layer][:, : frames // 2])
        deviation = (reference - reference.mean(dim=1, keepdim=True)).abs().mean(dim=(0, 1))
        errors = _normalised(found[layer][:, : frames // 2]) - reference
        states = states + weight * centred_distance(errors / deviation)
    if not with_tokens:
        return Distances(states, torch.zeros_like(states))

    search = whisper.search(wanted[-1], 1 + _TOKENS_A_SECOND * frames * FRAME_MS // 1000)
    predicted = whisper.predict(found[-1], search.tokens, search.chosen)
    divergences = (search.log_probabilities.exp() * (search.log_probabilities - predicted)).sum(dim=1)
    # A word is wrong only once, however wrong. Without the logarithm, a few hopeless ones would set the gradient.
    return Distances(states, divergences.log1p().mean())


@lru_cache(maxsize=4)
def load_teacher(name: str, device: torch.device) -> FrozenWhisper:
    """Load a multilingual Whisper by a name or folder that `--whisper` takes, in bfloat16 if the device has it."""
    from transformers import WhisperForConditionalGeneration
    from transformers.utils import is_torch_available

    if not is_torch_available():  # it turns an older one off in silence
        raise DsrError("this transformers needs a newer torch; upgrade torch")
    try:
        model = WhisperForConditionalGeneration.from_pretrained(checkpoint_folder(name), use_safetensors=True)
    except (OSError, ValueError) as error:
        raise DsrError(f"teachers={name}: cannot be loaded ({error}); give a Whisper in safetensors") from None
    if model.config.num_mel_bins != BANDS:
        raise DsrError(f"teachers={name}: it reads {model.config.num_mel_bins} bands; choose one that reads {BANDS}")
    return FrozenWhisper(model.to(device, torch.bfloat16 if has_bfloat16(device) else torch.float32))


def centred_distance(errors: Tensor) -> Tensor:
    """The mean magnitude of errors (batch, frame, value), in which their constant part counts less.

    That part is the voice's timbre and the microphone, which say nothing of the words.
    """
    offset = errors.mean(dim=1, keepdim=True)
    return (errors - offset).abs().mean() + _OFFSET_WEIGHT * offset.abs().mean()


def _normalised(hidden: Tensor) -> Tensor:
    return layer_norm(hidden, hidden.shape[2:]).float()
