"""Logger files through the same core as the daemon."""
