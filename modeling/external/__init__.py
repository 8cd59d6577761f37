"""Parts of a model that other code evaluates: external functions and grey boxes."""
