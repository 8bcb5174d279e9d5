"""`dsr download`, against a server of the tests' own on loopback."""

import io
import re
import shutil
import tarfile
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import soundfile

from dsr import DsrError
from dsr.data.corpora.download import SOURCES, Source, audio_digest, download


@pytest.fixture
def serve(monkeypatch):
    """Gives the URL at which some bytes are served."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    answer = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answer["status"])
            self.send_header("Content-Length", str(len(answer["body"]) + answer["missing"]))
            self.end_headers()
            self.wfile.write(answer["body"])

        def log_message(self, *_):
            pass

    def url(body, status=200, missing=0):
        answer.update(body=body, status=status, missing=missing)
        return f"http://127.0.0.1:{server.server_port}/archive"

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield url
        server.shutdown()


def tar_of(folder, name="corpus-master"):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz", compresslevel=1) as tar:
        tar.add(folder, name)
    return archive.getvalue()


@pytest.fixture
def original(tmp_path):
    (tmp_path / "original" / "wav").mkdir(parents=True)
    (tmp_path / "original" / "words").write_text("one")
    soundfile.write(tmp_path / "original" / "wav" / "a.wav", np.arange(999, dtype=np.int16), 8000)
    return tmp_path / "original"


@pytest.fixture
def source(original):
    return Source("", "credit", "wav", audio_digest(original / "wav"), ("words",))


@pytest.mark.parametrize("kind", ["tar", "zip"])
def test_an_archive_is_unpacked_once(serve, original, source, tmp_path, kind):
    zipped = shutil.make_archive(tmp_path / "a", "zip", tmp_path, "original")
    body = tar_of(original) if kind == "tar" else (tmp_path / zipped).read_bytes()
    download(source, tmp_path / "data" / "c", serve(body))
    assert (tmp_path / "data/c/wav/a.wav").read_bytes() == (original / "wav/a.wav").read_bytes()
    download(source, tmp_path / "data" / "c", serve(b"", status=404))
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["c"]


def test_nothing_is_kept_of_a_failed_download(serve, original, source, tmp_path):
    def refused(message, url, expected=source):
        with pytest.raises(DsrError, match=message):
            download(expected, tmp_path / "data" / "c", url)
        assert not list((tmp_path / "data").iterdir())

    body = tar_of(original)
    refused("download failed.*404", serve(b"", status=404))
    refused("download (stopped|failed)", serve(body[:100], missing=len(body) - 100))
    refused("not a whole tar or zip", serve(b"<html>Sign in</html>"))
    refused("outside the archive", serve(tar_of(original, "c/../../beside")))
    refused("lexicon is missing", serve(body), replace(source, text_files=("lexicon",)))
    soundfile.write(original / "wav" / "a.wav", np.arange(998, dtype=np.int16), 8000)
    refused("not the expected ones", serve(tar_of(original)))


def test_a_folder_with_other_content_is_left_alone(serve, original, source):
    with pytest.raises(DsrError, match="there already"):
        download(replace(source, audio_sha256="other"), original, serve(b""))
    assert (original / "words").read_text() == "one"


@pytest.mark.speech
@pytest.mark.parametrize("name", list(SOURCES))
def test_the_real_corpora_pass_verification(serve, data, tmp_path, dsr, name):
    result = dsr("download", name, "--to", tmp_path, "--url", serve(tar_of(data / name)))
    assert (result.status, result.out) == (0, f"{tmp_path / name}\n")
    assert audio_digest(tmp_path / name / SOURCES[name].audio_folder) == SOURCES[name].audio_sha256


def test_archives_are_named_by_commit():
    """A branch may be renamed, as AN4's was."""
    assert all(re.search(r"/archive/[0-9a-f]{7,40}\.tar\.gz$", source.url) for source in SOURCES.values())
