"""The committed WebAssembly module against its sources."""

import shutil

import pytest

from dsr.firmware.wasm import MODULE, build_module, compiler_note, sources_note


def test_the_module_was_built_from_these_sources():
    assert sources_note() in MODULE.read_bytes(), "run scripts/build_wasm.py"


@pytest.mark.skipif(not (shutil.which("clang") and shutil.which("wasm-ld")), reason="no clang or lld")
def test_the_same_compiler_builds_the_same_module():
    if not MODULE.read_bytes().endswith(compiler_note()):
        pytest.skip("the module was built by another version of clang")
    assert build_module() == MODULE.read_bytes()
