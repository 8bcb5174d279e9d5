"""Audio, text and corpus readers, and noise."""
