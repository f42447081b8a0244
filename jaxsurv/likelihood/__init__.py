"""From a model and data to one pure function of free parameters and arrays."""
