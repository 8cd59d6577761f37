"""Compile generated C, and cache the libraries."""
