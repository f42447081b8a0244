"""A family's formulas with their derivatives, compiled once."""
