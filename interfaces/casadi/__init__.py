"""Stand in for `casadi.nlpsol` and `Opti.solve`."""
