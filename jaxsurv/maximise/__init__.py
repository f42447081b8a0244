"""Starts, the search for a maximum, the convergence check and the diagnosis."""
