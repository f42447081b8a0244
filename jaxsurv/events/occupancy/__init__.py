"""The probability of a state and the time spent in it, for many rows of parameters at once."""
