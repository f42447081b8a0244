"""Find what is wrong with a user's family, and say how to mend it."""
