"""Speed and memory, beside ASSUME and OpenSpiel: ``make benchmark-speed``."""
