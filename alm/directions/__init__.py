"""Fast directions for PANOC+."""
