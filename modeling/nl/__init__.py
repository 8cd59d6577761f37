"""AMPL's .nl format, as described in Gay, "Writing .nl Files" (2005)."""
