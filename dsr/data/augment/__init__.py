"""Data augmentation and test conditions: noise, rooms, speed perturbation and speech codecs."""
