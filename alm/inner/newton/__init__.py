"""Newton's method with active sets."""
