"""The stage-wise solver in C, and what fits a plant to it."""
