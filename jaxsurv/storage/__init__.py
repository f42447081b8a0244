"""Fits to and from files."""
