"""A file's name reaches neither the terminal nor JSON raw."""

import json
import os
import shutil

from voice_messages import MODEL, SPEECH


def test_an_error_shows_control_characters_as_escapes(dsr, tmp_path):
    path = tmp_path / "x\x1b]0;title\a\x9b.dsr"
    path.write_text("junk")
    for arguments in (["info", path], ["decode", MODEL, path], ["info", MODEL, path]):
        run = dsr(*arguments)
        assert "x\\x1b]0;title\\x07\\x9b.dsr" in run.err
        assert run.err.replace("\n", "").isprintable()


def test_a_name_that_is_not_utf_8_gives_json_that_is(dsr, tmp_path):
    path = shutil.copy(SPEECH, tmp_path / os.fsdecode(b"caf\xe9 \xe2\x80\xa8\xc3\xab.dsr"))
    (line,) = dsr("decode", MODEL, path, "--format", "json").out.splitlines()
    assert json.loads(line.encode())["id"] == "caf\\xe9 \u2028ë"
