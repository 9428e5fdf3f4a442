"""Logger files as people have them: for a replay, and for the `file` driver, which follows one as it grows."""
