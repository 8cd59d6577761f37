"""Everything around the inner solvers: multipliers, penalties, limits and diagnosis."""
