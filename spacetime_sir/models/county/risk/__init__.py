"""Disease mapping: relative risks against expected counts, over space and time."""
