"""The dictation recipe: a latent codec trained through a frozen Whisper, on audio without transcripts."""
