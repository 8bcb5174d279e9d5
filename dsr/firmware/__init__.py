"""The client in C, for microcontrollers and, as WebAssembly, for browsers. The library itself is in `c/`."""
