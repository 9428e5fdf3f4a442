"""The archive: an SQLite file that is the truth, and which every output follows. docs/archive.md has its format."""
