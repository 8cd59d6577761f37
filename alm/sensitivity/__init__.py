"""The derivatives of a solution by the data of its problem."""
