"""Corpus readers: one file for each corpus or layout."""
