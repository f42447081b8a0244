"""Resampling of statistics that are not fits of a likelihood."""
