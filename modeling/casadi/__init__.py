"""Convert CasADi expressions, and evaluate CasADi's graphs for every front end."""
