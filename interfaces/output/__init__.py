"""Files, JSON and pictures."""
