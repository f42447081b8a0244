"""A model and its rows, as one function of the free parameters."""
