"""From a user's formula to its kernel, and all that is derived from it."""
