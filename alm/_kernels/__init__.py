"""Compiled arithmetic. Every kernel checks the type and length of its arrays."""
