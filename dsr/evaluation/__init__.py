"""Test sets and simulated links, for any client and server."""
