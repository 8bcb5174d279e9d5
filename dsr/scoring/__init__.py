"""Transcripts, error rates and reports."""
