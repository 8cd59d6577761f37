"""IPOPT's options, for every host that takes them."""
