"""PV analyzers: instruments that trace I-V curves."""
