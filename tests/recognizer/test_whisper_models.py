"""Fetching, converting and running Whisper, against CTranslate2's own converter and search."""

import json
import os

import ml_dtypes
import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import dsr
from dsr.data.corpora.auto import read_utterances

pytestmark = [pytest.mark.whisper, pytest.mark.speech]
pytest.importorskip("tokenizers")

from dsr.recognizer.whisper import cpu_engine, download  # noqa: E402
from dsr.recognizer.whisper.options import WhisperOptions  # noqa: E402
from dsr.recognizer.whisper.spectrum import SILENCE, log_mel_spectra, with_bands  # noqa: E402
from dsr.recognizer.whisper.transcriber import Transcriber  # noqa: E402

DETECTING = WhisperOptions()


@pytest.fixture(scope="module")
def spectra(data):
    utterance = next(u for u in read_utterances(data / "libri/test") if u.id == "1089-134686-0010")
    return log_mel_spectra(utterance.read(16_000), 80)


@pytest.fixture(scope="module")
def tiny():
    return Transcriber("tiny", "cpu")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "cache_folder", lambda name: tmp_path / "cache" / name)
    return tmp_path / "cache" / "whisper"


@pytest.fixture
def checkpoint(tmp_path, cache):
    """A copy of whisper-tiny whose files may be replaced."""
    return linked(download.checkpoint_folder("tiny"), tmp_path / "tuned")


def linked(source, folder):
    folder.mkdir(parents=True)
    for path in source.iterdir():
        (folder / path.name).symlink_to(path.resolve())
    return folder


def edit_json(path, **changes):
    content = json.loads(path.read_bytes()) | changes
    path.unlink()
    path.write_text(json.dumps(content))


def words(transcriber, spectra, options=DETECTING):
    return [word.text.lower().strip(",.!?") for word in transcriber.transcribe(spectra, options).words]


def on_ctranslate2(name):
    """The engine for CUDA, run on the CPU."""
    from dsr.recognizer.whisper.cuda_engine import CudaEngine

    transcriber = Transcriber(name, "cpu")
    transcriber.engine = CudaEngine(transcriber._folder, transcriber._vocabulary, "cpu", 1)
    return transcriber


@pytest.mark.parametrize("options", [DETECTING, WhisperOptions(beam=4, language="en", prompt="Ennis, Stephen.")])
def test_the_speech_alone_gives_what_ctranslate2_gives_on_the_whole_window(tiny, spectra, options):
    ours = tiny.transcribe(spectra, options).words
    theirs = on_ctranslate2("tiny").transcribe(spectra, options).words
    assert len(ours) > 10
    assert [word.text.lower().strip(",.") for word in ours] == [word.text.lower().strip(",.") for word in theirs]
    differences = abs(np.array([word[1:] for word in ours]) - [word[1:] for word in theirs])
    assert (np.median(differences, axis=0) < 0.03).all()


def test_kept_padding_is_near_the_whole_window_and_cutting_it_off_is_not(tiny, spectra, monkeypatch):
    def log_probabilities(floor):
        engine, vocabulary = tiny.engine, tiny._vocabulary
        start = [vocabulary.start, vocabulary.languages["en"], vocabulary.transcribe, vocabulary.no_timestamps]
        tokens = np.array([start + vocabulary.prompt("Well now, Ennis, I declare you have a good head", 99)[1:]])
        step = engine.step(engine.encode(spectra, floor)._sites, tokens, [], range(3, tokens.shape[1]))
        return cpu_engine._log_softmax(step.logits[0])

    whole, kept = log_probabilities(SILENCE + 1e-6), log_probabilities(SILENCE)
    monkeypatch.setattr(tiny.engine, "_padding", {})
    kept_divergence, cut_divergence = ((np.exp(whole) * (whole - q)).sum() for q in (kept, log_probabilities(SILENCE)))
    assert kept_divergence < cut_divergence / 3


def test_a_beam_finds_other_text_in_hard_speech_and_scores_it_as_one_pass_does(tiny, spectra):
    vocabulary = tiny._vocabulary
    start = [vocabulary.start, vocabulary.languages["en"], vocabulary.transcribe]
    encoded = tiny.engine.encode(spectra.clip(min=0.4), SILENCE)
    greedy, wide = (encoded.search([], start, 60, beam) for beam in (1, 5))
    assert wide.tokens != greedy.tokens
    tokens = np.array([[*start, vocabulary.no_timestamps, *wide.tokens[:-1]]])
    logits = tiny.engine.step(encoded._sites, tokens, [], range(3, tokens.shape[1])).logits[0, :, : vocabulary.end + 1]
    logits[:, vocabulary.suppressed] = -np.inf
    in_one_pass = cpu_engine._log_softmax(logits)[range(len(wide.tokens)), wide.tokens]
    assert np.allclose(wide.log_probabilities, in_one_pass, atol=0.2)


@pytest.mark.parametrize("precision", ["int8", "float16"])
def test_the_folders_of_ctranslate2s_converter_are_taken(tiny, spectra, tmp_path, precision, caplog, monkeypatch):
    from ctranslate2.converters import TransformersConverter

    converter = TransformersConverter(str(download.checkpoint_folder("tiny")), copy_files=["tokenizer.json"])
    folder = converter.convert(str(tmp_path / "converted"), quantization=precision)
    transcriber = Transcriber(folder, "cpu")
    assert words(transcriber, spectra) == words(tiny, spectra)

    monkeypatch.setattr(dsr.console.log, "handlers", [caplog.handler])
    assert (tiny.normalise("colour", "en"), caplog.text) == ("color", "")
    assert transcriber.normalise("colour", "en") == "colour"
    assert "no normalizer.json" in caplog.text


def test_a_folder_with_a_teachers_heads_and_no_languages_works_on_both_engines(tiny, spectra, tmp_path):
    folder = linked(download.converted_folder("tiny"), tmp_path / "distilled")
    edit_json(folder / "config.json", alignment_heads=[[7, 0], [10, 17]], lang_ids=[])
    for transcriber in (Transcriber(str(folder), "cpu"), on_ctranslate2(str(folder))):
        assert words(transcriber, spectra) == words(tiny, spectra)


def test_a_sharded_checkpoint_in_bfloat16_with_few_files_is_converted(tiny, spectra, checkpoint):
    tensors = load_file(checkpoint / "model.safetensors")
    for name in ("model.safetensors", "tokenizer.json", "generation_config.json"):
        (checkpoint / name).unlink()
    for half in ("encoder", "decoder"):
        shard = {name: array.astype(ml_dtypes.bfloat16) for name, array in tensors.items() if f".{half}." in name}
        save_file(shard, checkpoint / f"model-{half}.safetensors")
    assert words(Transcriber(str(checkpoint), "cpu"), spectra) == words(tiny, spectra)


def test_a_whisper_of_128_bands_reads_the_80(tiny, spectra, checkpoint):
    tensors = load_file(checkpoint / "model.safetensors")
    back_to_80 = np.linalg.pinv(with_bands(np.eye(80, dtype=np.float32), 128))
    kernel = np.einsum("obt,wb->owt", tensors["model.encoder.conv1.weight"], back_to_80)
    (checkpoint / "model.safetensors").unlink()
    save_file(tensors | {"model.encoder.conv1.weight": kernel.copy()}, checkpoint / "model.safetensors")
    edit_json(checkpoint / "config.json", num_mel_bins=128)
    transcriber = Transcriber(str(checkpoint), "cpu")
    assert transcriber.bands == 128
    assert words(transcriber, spectra) == words(tiny, spectra)


def test_changed_settings_are_converted_again_and_old_drafts_are_removed(checkpoint, cache):
    (cache / ".0123456789ab.partial").mkdir(parents=True)
    folder = download.converted_folder(str(checkpoint))
    assert not list(cache.glob(".*.partial"))
    edit_json(checkpoint / "generation_config.json", alignment_heads=[[1, 1]])
    assert download.converted_folder(str(checkpoint)) == folder
    assert json.loads((folder / "config.json").read_bytes())["alignment_heads"] == [[1, 1]]


def test_what_is_cached_is_used_without_writing_and_what_is_not_is_named(tiny, spectra, checkpoint, cache, monkeypatch):
    download.converted_folder(str(checkpoint))
    (cache / ".lock").unlink(missing_ok=True)
    (cache / ".lock").mkdir()  # so that nobody can lock it, not even root
    monkeypatch.setattr(cpu_engine, "cache_folder", lambda name: cache)
    assert words(Transcriber(str(checkpoint), "cpu"), spectra) == words(tiny, spectra)
    edit_json(checkpoint / "generation_config.json", alignment_heads=[[1, 1]])
    with pytest.raises(dsr.DsrError, match="XDG_CACHE_HOME"):
        download.converted_folder(str(checkpoint))


def test_a_damaged_model_is_named(tmp_path):
    folder = linked(download.converted_folder("tiny"), tmp_path / "cut")
    start = (folder / "model.bin").read_bytes()[:1_000_000]
    (folder / "model.bin").unlink()
    (folder / "model.bin").write_bytes(start)
    with pytest.raises(dsr.DsrError, match="cut short"):
        Transcriber(str(folder))


class TestTheHub:
    @pytest.fixture
    def hub(self, tmp_path, monkeypatch):
        """The snapshot of `a/b` in a cache of its own, and the patterns of each download."""
        repository = tmp_path / "hub" / "models--a--b"
        snapshot = repository / "snapshots" / "0"
        snapshot.mkdir(parents=True)
        (repository / "refs").mkdir()
        (repository / "refs" / "main").write_text("0")
        (snapshot / "config.json").write_text("{}")
        downloads = []
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(
            "huggingface_hub.snapshot_download", lambda _, allow_patterns: downloads.append(allow_patterns) or snapshot
        )
        return snapshot, downloads

    @pytest.mark.parametrize(
        ("files", "is_whole"),
        [
            ("model-1.safetensors model-2.safetensors tokenizer.json", True),
            ("model-1.safetensors tokenizer.json", False),
            ("model.safetensors vocab.json merges.txt added_tokens.json", True),
            ("model.safetensors", False),
            ("model.bin tokenizer.json vocabulary.txt", True),
            ("model.bin tokenizer.json", False),
        ],
    )
    def test_only_a_snapshot_that_lacks_files_is_fetched(self, hub, files, is_whole):
        snapshot, downloads = hub
        shards = {"weight_map": {"a": "model-1.safetensors", "b": "model-2.safetensors"}}
        (snapshot / "model.safetensors.index.json").write_text(json.dumps(shards))
        for name in files.split():
            (snapshot / name).touch()
        assert download.checkpoint_folder("a/b") == snapshot
        assert bool(downloads) != is_whole

    @pytest.mark.parametrize(("config", "cause"), [({"num_mel_bins": 64}, "64 bands"), ({"model_type": "t5"}, "t5")])
    def test_another_kind_of_model_is_refused_before_its_weights_come(self, hub, config, cause):
        snapshot, downloads = hub
        (snapshot / "config.json").write_text(json.dumps(config))
        with pytest.raises(dsr.DsrError, match=cause):
            download.checkpoint_folder("a/b")
        assert downloads == [["*.json", "*.txt"]]

    def test_a_cache_that_cannot_be_written_is_named(self, hub, monkeypatch):
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(hub[0] / "config.json" / "hub"))
        with pytest.raises(dsr.DsrError, match="cannot be written; set HF_HOME"):
            download.checkpoint_folder("a/b")


def test_a_gpu_that_is_counted_but_fails_is_left_for_the_cpu(monkeypatch, caplog):
    def without_cublas(*_, **__):
        raise RuntimeError("Library libcublas.so.12 is not found or cannot be loaded")

    monkeypatch.setattr("ctranslate2.get_cuda_device_count", lambda: 1)
    monkeypatch.setattr(
        "ctranslate2.models.Whisper", lambda *_, **__: type("", (), {"n_mels": 80, "encode": without_cublas})
    )
    monkeypatch.setattr(dsr.console.log, "handlers", [caplog.handler])
    assert isinstance(Transcriber("tiny", "auto").engine, cpu_engine.CpuEngine)
    assert "runs on the CPU" in caplog.text
    with pytest.raises(dsr.DsrError, match="nvidia-cublas-cu12"):
        Transcriber("tiny", "cuda")


def test_it_takes_only_the_cores_that_it_may_use(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    assert Transcriber("tiny", "cpu").engine._encoder.get_session_options().intra_op_num_threads == 1
