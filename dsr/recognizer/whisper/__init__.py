"""The Whisper server: a feature decoder rebuilds log-mel spectra from latents, and Whisper reads those."""
