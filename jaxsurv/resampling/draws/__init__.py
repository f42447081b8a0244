"""Where replicates come from. Each source draws in a compiled program, and on the host alike."""
