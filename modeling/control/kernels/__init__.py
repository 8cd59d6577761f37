"""The compiled arithmetic of optimal control on the general solver."""
