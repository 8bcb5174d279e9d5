"""What the recipes share: the cache, the trainer and processes."""
