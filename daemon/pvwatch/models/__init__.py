"""Module temperature, power and what follows from them. No I/O and no clock: arrays in, arrays out."""
