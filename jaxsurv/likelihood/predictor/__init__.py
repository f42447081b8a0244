"""The first part of a likelihood: from a position to the parameters of each row."""
