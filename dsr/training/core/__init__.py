"""What all steps share: the cache, the trainer, batches and processes."""
