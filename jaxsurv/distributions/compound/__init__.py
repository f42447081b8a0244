"""Distributions that are made from others: by averaging them, or by conditioning on survival."""
