"""Bits, checksums and `.dsr` files. Needs numpy only."""
