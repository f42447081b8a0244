"""Simulated samples, and studies of estimators on them."""
