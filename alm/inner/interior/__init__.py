"""The barrier method, with the augmented Lagrangian as its safe mode."""
