"""Maximise a function: one file a method, each an init/step pair, and one driver."""
