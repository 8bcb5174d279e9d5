"""Topology, lexicon and language model, and the graphs compiled from them. Needs no torch."""
