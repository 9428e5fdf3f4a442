"""The studies of five papers, on a roof of one's own. Each gives plain data, or says what it lacks."""
