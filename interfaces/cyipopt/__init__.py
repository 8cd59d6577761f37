"""cyipopt's `Problem` and `minimize_ipopt`, which `replace_ipopt` puts in their place."""
