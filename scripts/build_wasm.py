"""Rebuilds dsr/firmware/web/dsr.wasm after a change to the C library. It needs clang, lld and wasi-libc."""

from dsr.firmware.wasm import MODULE, build_module

if __name__ == "__main__":
    MODULE.write_bytes(build_module())
    print(f"{MODULE}: {MODULE.stat().st_size} bytes")
