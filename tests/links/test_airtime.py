"""Time on air, against symbol counts from the data sheet's formula."""

import pytest

from dsr.errors import DsrError
from dsr.links.airtime import LoraSetting


@pytest.mark.parametrize(
    ("setting", "packet_bytes", "symbols", "symbol_ms"),
    [
        ("7,125", 13, 12.25 + 8 + 5 * 5, 1.024),
        ("SF9,125,5", 128, 12.25 + 8 + 29 * 5, 4.096),
        ("12,125", 64, 12.25 + 8 + 13 * 5, 32.768),  # with the low data rate optimisation
        ("11,125,8,16", 255, 20.25 + 8 + 57 * 8, 16.384),
        ("LONG_FAST", 255, 20.25 + 8 + 47 * 5, 8.192),
        ("long-turbo", 255, 20.25 + 8 + 47 * 8, 4.096),
        ("narrow-fast", 13, 20.25 + 8 + 5 * 6, 2.048),
        ("8,62.5", 1, 12.25 + 8 + 1 * 5, 4.096),
    ],
)
def test_time_on_air(setting, packet_bytes, symbols, symbol_ms):
    assert LoraSetting.parse(setting).seconds(packet_bytes) == pytest.approx(symbols * symbol_ms / 1000)


@pytest.mark.parametrize("setting", ["fast", "13,125", "7,0", "7,125,4", "7"])
def test_a_wrong_setting_is_refused(setting):
    with pytest.raises(DsrError, match="long-fast"):
        LoraSetting.parse(setting)
