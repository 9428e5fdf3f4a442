"""Alert rules and their state. No I/O and no clock."""
