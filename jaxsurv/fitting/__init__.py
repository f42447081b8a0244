"""Starts, the search for a maximum, its certificate, and the result."""
