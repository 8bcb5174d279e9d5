import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch

from dsr.data.audio import read_audio
from dsr.frontend import Deltas, Mfcc, Normaliser, RastaPlp, WienerMfcc
from dsr.frontend.recursion import one_pole


def speechlike(rate, seconds=1.7):
    """Resonant noise whose loudness swells, over an offset."""
    noise = np.random.default_rng(0).standard_normal(int(rate * seconds))
    swell = 1.1 + np.sin(np.arange(len(noise)) * 20 / rate)
    return (0.01 * swell * scipy.signal.lfilter([1], [1, -1.2, 0.7], noise) + 0.02).astype(np.float32)


def extract_features(frontend, samples):
    return frontend(frontend.windows(torch.from_numpy(samples)[None]))[0].numpy()


@pytest.mark.speech
@pytest.mark.parametrize("name", ["0_jackson_0", "5_theo_1", "9_george_2"])
def test_mfcc_matches_the_etsi_reference(data, name):
    features = extract_features(Mfcc(), read_audio(data / "fsdd" / "recordings" / f"{name}.wav", 8000))
    np.testing.assert_allclose(features, np.loadtxt(data / "etsi" / f"{name}.txt"), rtol=0, atol=1e-3)


@pytest.mark.parametrize(("rate", "window", "hop", "size"), [(8000, 200, 80, 256), (16000, 400, 160, 512)])
def test_mfcc_matches_the_standards_formulas_taken_literally(rate, window, hop, size):
    samples = speechlike(rate)
    signal = scipy.signal.lfilter([1, -1], [1, -0.999], samples.astype(float) * 32768)
    emphasised = scipy.signal.lfilter([1, -0.97], [1], signal)
    mels = np.linspace(2595 * np.log10(1 + 64 / 700), 2595 * np.log10(1 + rate / 2 / 700), 25)
    bins = np.round(700 * (10 ** (mels / 2595) - 1) / rate * size).astype(int)
    expected = []
    for start in range(0, len(signal) - window + 1, hop):
        spectrum = np.abs(np.fft.rfft(emphasised[start : start + window] * np.hamming(window), size))
        bands = [
            sum(spectrum[i] * (i - low + 1) / (mid - low + 1) for i in range(low, mid + 1))
            + sum(spectrum[i] * (1 - (i - mid) / (high - mid + 1)) for i in range(mid + 1, high + 1))
            for low, mid, high in zip(bins, bins[1:], bins[2:], strict=False)
        ]
        cepstra = [np.log(bands) @ np.cos(np.pi * i * (np.arange(1, 24) - 0.5) / 23) for i in [*range(1, 13), 0]]
        expected.append([*cepstra, np.log(np.sum(signal[start : start + window] ** 2))])
    np.testing.assert_allclose(extract_features(Mfcc(rate), samples), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(("rate", "order", "bands"), [(8000, 8, 17), (16000, 12, 21)])
def test_rasta_plp_matches_a_version_made_of_scipy_routines(rate, order, bands):
    samples = speechlike(rate)
    window = rate // 40
    size = 256 * rate // 8000
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float) * 32768, window)[:: rate // 100]
    power = np.abs(np.fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * np.hamming(window), size)) ** 2
    centres = np.linspace(0, 6 * np.arcsinh(rate / 2 / 600), bands)
    distance = 6 * np.arcsinh(np.arange(size // 2 + 1) * rate / size / 600)[:, None] - centres
    logs = np.log((power + 1) @ 10 ** np.minimum(0, np.minimum(distance + 0.5, -2.5 * (distance - 0.5))))
    numerator = [0.2, 0.1, 0, -0.1, -0.2]
    _, filled = scipy.signal.lfilter(numerator, [1], logs[:4], axis=0, zi=np.zeros((4, bands)))
    filtered = np.vstack([np.zeros((4, bands)), scipy.signal.lfilter(numerator, [1, -0.94], logs[4:], 0, filled)[0]])
    squared = (600 * np.sinh(centres / 6)) ** 2
    spectra = (np.exp(filtered) * (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)) ** 0.33
    spectra[:, 0] = spectra[:, 1]
    spectra[:, -1] = spectra[:, -2]
    expected = []
    for correlation in np.fft.irfft(spectra)[:, : order + 1]:
        predictor = scipy.linalg.solve_toeplitz(correlation[:-1], correlation[1:])
        model = (correlation[0] - predictor @ correlation[1:]) / np.abs(np.fft.rfft([1, *-predictor], 4096)) ** 2
        expected.append(np.fft.irfft(np.log(model))[: order + 1] * [1, *np.arange(1, order + 1) ** 0.6])
    np.testing.assert_allclose(extract_features(RastaPlp(rate, order), samples)[:, :-1], expected, rtol=0, atol=1e-3)


def test_rasta_removes_a_fixed_channel_and_mfcc_does_not():
    samples = speechlike(8000)
    tilted = scipy.signal.lfilter([0.3, -0.2], [1], samples).astype(np.float32)

    def change(frontend):
        plain, filtered = (extract_features(frontend, signal)[100:, :8] for signal in (samples, tilted))
        return (np.abs((filtered - plain).mean(axis=0)) / plain.std(axis=0)).max()

    assert change(RastaPlp()) < 0.05
    assert change(Mfcc()) > 1


@pytest.mark.parametrize("frontend", [Mfcc(), RastaPlp()])
@pytest.mark.parametrize(("length", "frames"), [(0, 0), (199, 0), (200, 1), (1000, 11)])
def test_digital_silence_and_short_input_give_finite_features(frontend, length, frames):
    features = extract_features(frontend, np.zeros(length, np.float32))
    assert features.shape == (frames, frontend.outputs)
    assert np.isfinite(features).all()


def test_deltas_of_a_parabola_are_its_derivatives():
    time = torch.arange(30.0)
    features = Deltas(columns=[1])(torch.stack([torch.zeros(30), time**2], dim=1)[None])[0]
    expected = torch.stack([time**2, 2 * time, torch.full((30,), 2.0)], dim=1)
    torch.testing.assert_close(features[5:-5], expected[5:-5])


def test_one_pole_matches_scipy_across_blocks():
    frames = torch.randn(2, 300, 3)
    expected, _ = scipy.signal.lfilter([1], [1, -0.9], frames, axis=1, zi=np.full((2, 1, 3), 0.9))
    np.testing.assert_allclose(one_pole(frames, 0.9, torch.ones(2, 1, 3)), expected, atol=1e-4)


@pytest.mark.parametrize(("running_mean", "remaining"), [(False, 1.0), (True, 0.0)])
def test_only_the_running_mean_removes_an_offset_that_training_did_not_have(running_mean, remaining):
    frames = 3 * torch.randn(4000, 2) + 7
    normaliser = Normaliser(inputs=2, static=1, running_mean=running_mean)
    normaliser.fit([frames[:100], frames[100:]])
    shifted = normaliser(frames[None] + 3)[0]
    assert shifted.mean(dim=0).tolist() == pytest.approx([remaining, 1.0], abs=0.1)
    assert shifted.std(dim=0).tolist() == pytest.approx([1.0, 1.0], abs=0.05)


def vowels(rate=8000):
    """Four buzzes of 0.3 s between pauses, and which frames lie well within a buzz, and within a pause."""
    time = np.arange(round(3.6 * rate)) / rate
    buzz = scipy.signal.lfilter([1], [1, -1.3, 0.9], np.arange(len(time)) % 64 == 0)
    samples = 0.1 * buzz * (time % 0.9 > 0.6) + 1e-4 * np.random.default_rng(1).standard_normal(len(time))
    phase = time[100:-100:80] % 0.9
    return samples.astype(np.float32), (phase > 0.65) & (phase < 0.85), (phase > 0.3) & (phase < 0.55)


def test_the_wiener_filter_leaves_clean_speech_nearly_as_it_is():
    samples, speech, _ = vowels()
    difference = extract_features(WienerMfcc(), samples) - extract_features(Mfcc(), samples)
    assert abs(difference[speech, 13]).max() < 0.05


def test_the_wiener_filter_takes_noise_out_of_the_pauses():
    samples, speech, pause = vowels()
    noisy = samples + np.random.default_rng(0).normal(0, 0.01, len(samples)).astype(np.float32)
    change = extract_features(WienerMfcc(), noisy) - extract_features(Mfcc(), noisy)
    change_db = 10 / np.log(10) * change[:, 13]
    assert change_db[pause].mean() < -20
    assert change_db[speech].mean() > -4


@pytest.mark.speech
def test_at_5_db_the_wiener_filter_brings_the_cepstra_closer_to_the_clean_ones(data):
    samples = np.pad(read_audio(min((data / "read5k/dev/audio").iterdir()), 8000)[:40_000], (4000, 0))
    noise = np.random.default_rng(0).normal(0, samples.std() * 10 ** (-5 / 20), len(samples))
    noisy = (samples + noise).astype(np.float32)
    clean = extract_features(Mfcc(), samples)
    loud = clean[:, 13] > np.median(clean[:, 13])

    def distance(frontend):
        return np.linalg.norm((extract_features(frontend, noisy) - clean)[loud, :12], axis=1).mean()

    assert distance(WienerMfcc()) < 0.8 * distance(Mfcc())


def test_the_wiener_filter_is_finite_on_zeros_and_at_full_scale():
    samples = np.concatenate([np.zeros(8000), np.resize([1, -1, -1], 8000), np.zeros(8000)]).astype(np.float32)
    assert np.isfinite(extract_features(WienerMfcc(), samples)).all()
