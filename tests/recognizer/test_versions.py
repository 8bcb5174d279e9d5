"""Under its bare name, a built-in model's server reads every version."""

from pathlib import Path

import pytest
from live import serving_object

import dsr
from dsr.data.audio import read_audio
from dsr.runtime.connection import Connection

pytestmark = pytest.mark.whisper

SPEECH = Path(__file__).parents[1] / "fixtures" / "a70ae63" / "speech.flac"
OPTIONS = {"whisper": "base", "language": "en"}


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
