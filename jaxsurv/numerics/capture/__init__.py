"""A user's function, which goes on meaning what it meant when it was handed over."""
