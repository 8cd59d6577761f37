"""The flat form that Pyomo models and .nl files are read into, and its evaluation."""
