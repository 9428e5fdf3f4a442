"""Protocols, instrument profiles and sensor conversions. Knows nothing of the daemon, and is internal to pvwatch."""
