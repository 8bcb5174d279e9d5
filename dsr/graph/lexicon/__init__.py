"""Pronunciations: lexicons and their files, the CMU dictionary, and guesses for new words."""

from dsr.graph.lexicon.base import Lexicon

__all__ = ["Lexicon"]
