"""One engine, which draws, refits and collects, and what is built on it."""
