"""Noise, rooms, perturbations and speech codecs."""
