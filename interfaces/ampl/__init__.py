"""The protocol by which AMPL, Pyomo and JuMP call a solver's executable."""
