"""From instruments to samples, and from samples to records."""
