"""Written English and the ways to say it: numbers, times, sums, units and signs."""
