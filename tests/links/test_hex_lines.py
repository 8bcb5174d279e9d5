"""Lines of hex on the standard streams."""

import os
import sys
from threading import Thread

import pytest
from live import wait_until

from dsr.errors import DsrError
from dsr.links.kinds import link_for


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_each_line_is_heard_as_soon_as_it_is_written(monkeypatch, encoding, line_end):
    heard = []
    source, sink = os.pipe()
    with os.fdopen(source) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        reader = Thread(target=link_for("-").listen, args=(lambda *arrival: heard.append(arrival),), daemon=True)
        reader.start()
        with os.fdopen(sink, "w", encoding=encoding, newline=line_end) as pipe:
            for count, line in enumerate(["c0 ff ee 01 02 03 04 05 06", "Zoe\u0308: C0FFEE"], 1):
                print(line, file=pipe, flush=True)
                wait_until(lambda count=count: len(heard) == count)
        reader.join()
    assert heard == [("", bytes.fromhex("c0ffee010203040506")), ("Zoë", b"\xc0\xff\xee")]


@pytest.mark.parametrize(("stream", "listening"), [("stdin", True), ("stdout", False)])
def test_a_closed_standard_stream_is_named(monkeypatch, stream, listening):
    with monkeypatch.context() as patch, pytest.raises(DsrError, match="is closed"):
        patch.setattr(sys, stream, None)
        link_for("-").open(listening)
