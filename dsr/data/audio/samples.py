"""Turns arrays with any number of channels into mono samples."""

import numpy as np

from dsr.data.audio.recording import Channel
from dsr.errors import DsrError

_MAX_ARRAY_CHANNELS = 8
_FRAMES_A_SECOND = 50
_OPPOSITE = -0.7  # a correlation at which the mean has lost most of the speech
_SILENT = 1e-7  # mean square; dither may be opposite by design
_JUDGED_FRAMES = 500
_SPEECH_RANGE_DB = 25  # below a channel's peak
_PAUSE_DEPTH_DB = 20  # speech has pauses, and steady noise has none
_SAME_TALKER = 0.45  # two microphones on one talker agree better than this on the level's rises and falls
_SURE_FRAMES = 100  # fewer may disagree by chance
_RISE_FRAMES = 3
_MAX_DELAY_FRAMES = 2
_OVERLAP_FRAMES = 10
_OVERLAP_SHARE = 0.25  # of the speech of whoever says less
_CHOOSE = "choose one with --channel N or corpus.channel=N, from 0, or write mix for N to average them"


class Downmix:
    """Turns blocks (sample, channel) into mono samples, which do not depend on the blocks' sizes.

    It takes the named channel, or else the mean. Channels in opposite phase to the first are inverted, lest they
    cancel. Unless `channel` is `mix`, two talkers who speak at once on channels of their own are refused, since their
    mean would be recognised as words that nobody said.
    """

    _waiting: np.ndarray

    def __init__(self, name: str, channel: Channel = None, sample_rate: int = 16_000) -> None:
        self._name = name
        self._channel = channel
        self._frame = sample_rate // _FRAMES_A_SECOND
        self._start(1)

    def push(self, block: np.ndarray) -> np.ndarray:
        """Return the samples (sample,) of the frames that this block completes."""
        channels = block.shape[1]
        if isinstance(self._channel, int):
            if not 0 <= self._channel < channels:
                count = f"as it has {channels}, counted from 0"
                raise DsrError(f"{self._name}: has no channel {self._channel}, {count}; choose another")
            return _finite(block[:, self._channel], self._name)
        if channels != self._waiting.shape[1]:  # the start, or a joined part with other channels
            rest = self.finish()
            self._start(channels)
            return np.concatenate([rest, self.push(block)])
        if channels == 1:
            return _finite(block[:, 0], self._name)
        samples = np.concatenate([self._waiting, _finite(block, self._name)])
        whole, self._waiting = np.split(samples, [len(samples) - len(samples) % self._frame])
        return self._mixed(whole.reshape(-1, self._frame, channels))

    def finish(self) -> np.ndarray:
        """Return the remaining samples."""
        rest = self._mixed(self._waiting[None])
        self._judge(self._powers)
        return rest

    def _start(self, channels: int) -> None:
        self._waiting = np.zeros((0, channels), np.float32)
        self._sums = np.zeros((3, channels))
        self._powers = np.zeros((0, channels))
        self._speaking: np.ndarray | int = 0

    def _mixed(self, frames: np.ndarray) -> np.ndarray:
        """From (frame, sample, channel). A frame's signs follow from the correlation of all samples up to its end."""
        if not frames.size:
            return np.zeros(0, np.float32)
        wide = np.ascontiguousarray(frames.swapaxes(1, 2), float)
        energies = np.square(wide).sum(axis=2)
        terms = np.stack([(wide * wide[:, :1]).sum(axis=2), energies, np.full_like(energies, frames.shape[1])], 1)
        sums = np.cumsum([self._sums, *terms], axis=0)[1:]
        self._sums = sums[-1]
        products, totals, counts = sums.swapaxes(0, 1)
        is_opposite = (products < _OPPOSITE * np.sqrt(totals * totals[:, :1])) & (totals > _SILENT * counts)
        self._powers = np.concatenate([self._powers, energies / self._frame])
        while len(self._powers) >= _JUDGED_FRAMES:
            judged, self._powers = np.split(self._powers, [_JUDGED_FRAMES])
            self._judge(judged)
        with np.errstate(over="ignore"):
            return _finite(np.where(is_opposite[:, None], -frames, frames).mean(axis=2).ravel(), self._name)

    def _judge(self, powers: np.ndarray) -> None:
        """Count the frames (frame, channel) in which different talkers speak at once, and refuse too many."""
        if self._channel == "mix" or len(powers) < _OVERLAP_FRAMES:
            return
        levels = 10 * np.log10(powers[:, :_MAX_ARRAY_CHANNELS] + _SILENT)
        floor, peak = np.percentile(levels, [5, 98], axis=0)
        has_speech = (peak - floor > _PAUSE_DEPTH_DB) & (peak > peak.max() - _SPEECH_RANGE_DB)
        speaks = has_speech & (levels > np.maximum(peak - _SPEECH_RANGE_DB, floor + _PAUSE_DEPTH_DB / 2))
        heard = np.maximum(levels, peak - _SPEECH_RANGE_DB - 10)
        rises = heard[_RISE_FRAMES:] - heard[:-_RISE_FRAMES]
        rises /= np.linalg.norm(rises, axis=0) + _SILENT
        delays = range(-_MAX_DELAY_FRAMES, _MAX_DELAY_FRAMES + 1)
        agreement = np.max([np.roll(rises, delay, axis=0).T @ rises for delay in delays], axis=0)
        differ = agreement < _SAME_TALKER * min(1, len(powers) / _SURE_FRAMES)
        self._speaking += (differ | np.eye(len(peak), dtype=bool)) * (speaks.T.astype(int) @ speaks)
        own = np.diag(self._speaking)
        too_many = np.maximum(_OVERLAP_FRAMES, _OVERLAP_SHARE * np.minimum.outer(own, own))
        if (np.triu(self._speaking, 1) >= too_many).any():
            remedy = "give one of them" if self._name == "samples" else _CHOOSE
            raise DsrError(f"{self._name}: different talkers speak at once on its channels; {remedy}")


def as_samples(audio: object) -> np.ndarray:
    """Make mono samples of floats in [-1, 1] or int16 values, with or without a channel axis."""
    if hasattr(audio, "detach"):
        audio = audio.detach().cpu()
    try:
        samples = np.asarray(audio)
    except ValueError:
        raise DsrError("samples: the rows differ in length; give one recording at a time") from None
    if samples.dtype == np.int16:
        samples = samples / np.float32(32768)
    if samples.dtype.kind != "f" or samples.ndim not in (1, 2):
        raise DsrError(f"samples: got {samples.dtype} of shape {samples.shape}; give floats in [-1, 1] or int16")
    if samples.ndim == 2:
        samples = _without_channel_axis(samples)
    return _finite(samples.astype(np.float32), "samples")


def _without_channel_axis(samples: np.ndarray) -> np.ndarray:
    if min(samples.shape) > _MAX_ARRAY_CHANNELS:
        raise DsrError(f"samples: shape {samples.shape} has no channel axis; give one recording at a time")
    if not samples.size:
        return samples.ravel()
    channels_first = samples.shape[0] <= samples.shape[1]
    downmix = Downmix("samples")
    return np.concatenate([downmix.push(samples.T if channels_first else samples), downmix.finish()])


def _finite(samples: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(samples).all():
        raise DsrError(f"{name}: some samples are NaN or infinite; repair the recording")
    return samples
