"""What results have in common: estimates, tests, and the tables that they print as."""
