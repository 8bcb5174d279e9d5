"""What can be known about frames that were lost. Needs no torch."""
