"""A simulated rooftop, and instruments that serve it on real sockets and pseudo-terminals. Internal to pvwatch.

The physics and the encoders here share nothing with the daemon's: if they did, a mistake would cancel out.
"""
