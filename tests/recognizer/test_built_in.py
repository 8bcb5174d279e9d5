"""What holds for every built-in model."""

import json

import pytest

from dsr.recognizer.built_in import model_path


@pytest.mark.parametrize(
    ("name", "weights", "lookahead_ms", "folder_bytes"),
    [("dictation", 500_000, 120, 12_000_000), ("english", 2_500_000, 150, 8_000_000)],
)
def test_it_keeps_to_its_budgets(dsr, name, weights, lookahead_ms, folder_bytes):
    facts = json.loads(dsr("info", name, "--json").out)
    assert facts["client_weights"] <= weights
    assert facts["lookahead_ms"] <= lookahead_ms
    assert sum(path.stat().st_size for path in model_path(name).rglob("*.*")) <= folder_bytes
