"""Speech from espeak-ng, which is GPL and so runs in a process of its own. Run as a module, it serves `speak_all`."""

import ctypes
import io
import json
import subprocess
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr.errors import DsrError

SAMPLE_RATE = 22050

# From speak_lib.h.
_SYNCHRONOUS = 2
_RATE = 1
_PITCH = 3
_UTF8 = 1


class Prompt(NamedTuple):
    """What to say, and how."""

    text: str
    voice: str
    words_per_minute: int
    pitch: int


def speak_all(prompts: Sequence[Prompt]) -> list[np.ndarray]:
    """The samples (sample,) of each prompt, at `SAMPLE_RATE`.

    espeak-ng carries state from one text to the next, so only a new process gives the same samples every time.
    """
    command = [sys.executable, "-m", __name__]
    result = subprocess.run(command, input=json.dumps(prompts).encode(), capture_output=True, check=False)
    if result.returncode:
        cause = (result.stderr.decode(errors="replace").strip().splitlines() or ["it crashed"])[-1]
        raise DsrError(f"corpus=synthetic: espeak-ng failed ({cause}); reinstall espeakng-loader, or use real speech")
    output = io.BytesIO(result.stdout)
    return [np.load(output) / np.float32(32768) for _ in prompts]


def _serve() -> None:
    """Reads prompts as JSON, and writes one array for each."""
    import espeakng_loader

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    if library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0) != SAMPLE_RATE:
        sys.exit("it did not start")
    library.espeak_ng_SetRandSeed(ctypes.c_long(1))
    chunks: list[np.ndarray] = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p)
    def receive(samples: "ctypes._Pointer[ctypes.c_short]", count: int, events: int) -> int:
        if count > 0:
            chunks.append(np.ctypeslib.as_array(samples, (count,)).copy())
        return 0

    library.espeak_SetSynthCallback(receive)
    output = io.BytesIO()
    for prompt in (Prompt(*fields) for fields in json.load(sys.stdin)):
        if library.espeak_SetVoiceByName(prompt.voice.encode()):
            sys.exit(f"it has no voice {prompt.voice}")
        library.espeak_SetParameter(_RATE, prompt.words_per_minute, 0)
        library.espeak_SetParameter(_PITCH, prompt.pitch, 0)
        text = prompt.text.encode() + b"\0"
        library.espeak_Synth(text, ctypes.c_size_t(len(text)), 0, 1, 0, _UTF8, None, None)
        np.save(output, np.concatenate(chunks))
        chunks.clear()
    sys.stdout.buffer.write(output.getvalue())


if __name__ == "__main__":
    _serve()
