"""How well a family suits the data."""
