"""Under its bare name, a built-in model's server reads every version. The second one here is made from the first."""

from pathlib import Path

import pytest
from live import serving_object

import dsr
from dsr.data.audio import read_audio
from dsr.recognizer import built_in
from dsr.recognizer.model import save
from dsr.recognizer.whisper.server import WhisperOptions
from dsr.runtime.connection import Connection
from dsr.training.dictation.autoencoder import Autoencoder

pytestmark = pytest.mark.whisper

SPEECH = Path(__file__).parents[1] / "fixtures" / "a70ae63" / "speech.flac"
OPTIONS = {"whisper": "tiny", "language": "en"}


@pytest.fixture(scope="module", autouse=True)
def two_versions(tmp_path_factory):
    """Their entropy codes differ, so that one's packets are nonsense to the other."""
    folder = tmp_path_factory.mktemp("models")
    (folder / "dictation-1").symlink_to(built_in.model_path("dictation-1"))
    autoencoder = Autoencoder.from_model("dictation-1")
    autoencoder.quantiser.prior.start_bias.data += 1
    second = autoencoder.recognizer(WhisperOptions(), "cpu")
    save(folder / "dictation-2", second.client, second.server)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(built_in, "FOLDER", folder)
        yield


def test_the_bare_name_reads_the_streams_of_both_versions_with_one_whisper():
    streams = [dsr.load_client(name).encode(SPEECH) for name in ("dictation-1", "dictation")]
    assert streams[0].contract != streams[1].contract == dsr.load_client("dictation-2").contract
    server = dsr.load_server("dictation").with_decoding(**OPTIONS)
    receiver = server.stream(streams[0].contract)
    receiver.push(*streams[0].packets)
    texts = [server.decode(streams[0].to_bytes()), receiver.finish(), *server.decode_all(streams)]
    assert [text.lower()[:15] for text in texts] == ["please open the"] * 4
    assert server.for_contract(streams[0].contract).transcriber is server.transcriber


def test_a_versioned_name_reads_only_its_own():
    with pytest.raises(dsr.DsrError, match="the stream speaks"):
        dsr.load_server("dictation-2", **OPTIONS).decode(dsr.load_client("dictation-1").encode(SPEECH))


def test_clients_of_both_versions_connect_to_one_server():
    with serving_object(dsr.load_server("dictation", **OPTIONS)) as url:
        for name in ("dictation-1", "dictation-2"):
            with Connection(dsr.load_client(name), url) as connection:
                connection.send(read_audio(SPEECH, 16_000))
                assert connection.finish().lower().startswith("please open the")
