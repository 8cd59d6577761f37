"""Model predictive control, and its simulation in closed loop."""
