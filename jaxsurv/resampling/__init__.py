"""One driver for every repeated fit: draw, refit, summarise."""
