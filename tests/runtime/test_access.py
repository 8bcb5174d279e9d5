"""The rules for addresses, tokens and origins."""

import pytest

from dsr import DsrError
from dsr.runtime.access import check_exposure, is_authorised, read_token, without_secrets

TOKEN = "a-token-of-good-length"


@pytest.mark.parametrize(
    ("headers", "query", "admitted"),
    [
        ([f"Bearer {TOKEN}"], "", True),
        ([f"bearer {TOKEN}"], "", True),
        ([f"BEARER   {TOKEN} "], "", True),
        ([TOKEN], "", True),
        ([], f"token={TOKEN}", True),
        (["Basic b2YgYSBwcm94eQ=="], f"token={TOKEN}", True),
        ([f"Basic {TOKEN}"], "", False),
        ([f"Bearer {TOKEN.upper()}"], "", False),
        (["Bearer"], "token=", False),
        ([], f"token=guess&token={TOKEN}", False),
        ([], "token=%C3%A9", False),
        ([], "", False),
    ],
)
def test_the_token_is_taken_from_a_header_or_the_query(headers, query, admitted):
    assert is_authorised(TOKEN, headers, query) is admitted


def test_only_loopback_goes_without_a_good_token():
    check_exposure("::1", None)
    check_exposure("0.0.0.0", TOKEN)
    with pytest.raises(DsrError, match="needs a token"):
        check_exposure("0.0.0.0", None)
    with pytest.raises(DsrError, match="too easy"):
        check_exposure("127.0.0.1", "short")


def test_a_token_file_has_one_short_line(tmp_path):
    path = tmp_path / "token"
    path.write_bytes(f"\ufeff{TOKEN}\r\n".encode())
    assert read_token(path) == TOKEN
    for content in (f"{TOKEN}\n{TOKEN}", f"{TOKEN}é", TOKEN * 1000):
        path.write_text(content, encoding="utf-8")
        with pytest.raises(DsrError, match="one line") as refusal:
            read_token(path)
        assert TOKEN not in str(refusal.value)


@pytest.mark.parametrize("url", ["ws://h/?token={}", "ws://h/#{}", "ws://u:{}@h", "u:{}@h", "ws://h/&token={}"])
def test_no_part_of_a_url_that_may_be_secret_is_shown(url):
    assert TOKEN not in without_secrets(url.format(TOKEN))
