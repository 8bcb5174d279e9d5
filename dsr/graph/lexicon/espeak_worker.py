"""A program that prints espeak-ng's phonemes for each line of its input.

espeak-ng is GPL, so it runs in this process alone. The file imports nothing of dsr, and so starts at once.
"""

import ctypes
import sys

# From speak_lib.h.
_SYNCHRONOUS = 2
_UTF8 = 1
_ASCII_NAMES_WITH_SPACES = ord(" ") << 8


def main() -> None:
    try:
        import espeakng_loader
    except ModuleNotFoundError:
        sys.exit("the package espeakng-loader is missing")

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    library.espeak_TextToPhonemes.restype = ctypes.c_char_p
    if library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0) <= 0:
        sys.exit("it did not start")
    if library.espeak_SetVoiceByName(b"en-us"):
        sys.exit("it has no voice en-us")
    for line in sys.stdin.buffer:
        unread = ctypes.c_char_p(line.strip())
        clauses = []
        while unread.value:  # each call reads a clause, and moves the pointer past it
            clauses.append(library.espeak_TextToPhonemes(ctypes.byref(unread), _UTF8, _ASCII_NAMES_WITH_SPACES) or b"")
        sys.stdout.buffer.write(b" ".join(clauses) + b"\n")


if __name__ == "__main__":
    main()
