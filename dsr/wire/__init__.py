"""Bits on the wire: payloads, `.dsr` files, RTP and simulated links. Needs numpy only."""
