"""Linear algebra: the saddle-point system, its factorisations and conjugate gradients."""
