"""Convert Pyomo models."""
