"""The exported folder under each compiler and build system, and on the emulated board."""

import re
import shutil

import pytest
from c_builds import STRICT, exported, run
from tiny_clients import KINDS, dictation

from dsr.firmware.export import export_c
from dsr.recognizer.client.onnx_export import export

pytestmark = pytest.mark.compilers

STRUCTURES = ["latent", "runners_up"]


def fresh_copy(kind, tmp_path):
    return shutil.copytree(exported(kind), tmp_path / kind, ignore=shutil.ignore_patterns("encode"))


def reference_stream(kind):
    return run(exported(kind) / "encode", exported(kind) / "conformance" / "samples.s16").stdout


@pytest.mark.parametrize("kind", KINDS)
def test_the_conformance_vectors_hold(kind):
    assert b"symbols agree" in run("make", "-C", exported(kind), "check").stdout


@pytest.mark.parametrize("name", ["stream.dsr", "frames.hex", "samples.s16"])
def test_the_check_notices_a_wrong_vector(name, tmp_path):
    folder = shutil.copytree(exported("latent"), tmp_path / "c")
    vector = folder / "conformance" / name
    vector.write_bytes(vector.read_bytes()[::-1])
    run("make", "-C", folder, "check", status=2)


@pytest.mark.parametrize("kind", STRUCTURES)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_optimised_builds_have_no_warnings_and_give_the_same_bytes(kind, compiler, tmp_path):
    folder = fresh_copy(kind, tmp_path)
    flags = f"{STRICT} -std=gnu11 -O3 -march=native"  # with fused multiply-adds, if this machine has them
    run("make", "-C", folder, f"CC={compiler}", f"CFLAGS={flags}")
    assert run(folder / "encode", folder / "conformance" / "samples.s16").stdout == reference_stream(kind)


def test_the_library_has_no_variables_and_calls_only_libm_and_string_functions(tmp_path):
    sources = exported("latent").glob("src/*.c")
    run("gcc", "-O2", "-fno-pic", "-fno-stack-protector", "-r", "-nostdlib", *sources, "-o", tmp_path / "dsr.o")
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "dsr.o").stdout.decode().splitlines()]
    assert {kind.upper() for kind, _ in symbols} == {"T", "R", "U"}
    called = {name for kind, name in symbols if kind == "U"}
    assert called <= {"memcpy", "memmove", "memset", "strlen", "sqrtf", "rintf"}


@pytest.mark.skipif(not shutil.which("cmake"), reason="no CMake")
def test_cmake_builds_encode(tmp_path):
    run("cmake", "-S", exported("latent"), "-B", tmp_path)
    run("cmake", "--build", tmp_path)
    samples = exported("latent") / "conformance" / "samples.s16"
    assert run(tmp_path / "encode", samples).stdout == reference_stream("latent")


@pytest.mark.emulator
@pytest.mark.parametrize("kind", STRUCTURES)
def test_the_emulated_board_sends_the_hosts_bytes_with_either_inner_loop(kind, tmp_path):
    folder = fresh_copy(kind, tmp_path)
    frames = run(exported(kind) / "encode", "--messages", folder / "conformance" / "samples.s16").stdout
    instructions = []
    for flags in ["-O2", "-Os -std=gnu11 -DDSR_PORTABLE"]:
        output = run("make", "-B", "-C", folder, "emulate", f"ARM_CFLAGS={STRICT} {flags}").stderr
        instructions.append(int(re.search(rb"instructions (\d+)", output)[1]))
        assert (folder / "build" / "stream.dsr").read_bytes() == reference_stream(kind)
        assert (folder / "build" / "frames.hex").read_bytes() == frames
    assert 0 < instructions[0] < instructions[1]


@pytest.mark.emulator
def test_a_dictation_client_of_the_default_size_fits_half_of_an_nrf52840(tmp_path):
    export_c(export(dictation()), tmp_path)
    output = run("make", "-C", tmp_path, "emulate").stderr.decode()
    figures = {name: int(figure) for name, figure in re.findall(r"^(\w+) (\d+)$", output, re.MULTILINE)}
    assert 400_000 < figures["flash_bytes"] <= 600_000
    assert figures["static_bytes"] + figures["stack_bytes"] <= 48_000
    assert 10e6 < figures["instructions"] * 16000 / figures["samples"] <= 30e6


@pytest.mark.emulator
@pytest.mark.parametrize("flags", ["-mcpu=cortex-m0plus -O2", "-mcpu=cortex-m4 -O0", "-mcpu=cortex-m33 -Os"])
def test_the_inner_loop_compiles_for_other_cores_and_for_debugging(flags, tmp_path):
    source = exported("latent") / "src" / "dsr_dense.c"
    run("arm-none-eabi-gcc", "-mthumb", *flags.split(), *STRICT.split(), "-c", source, "-o", tmp_path / "dense.o")
