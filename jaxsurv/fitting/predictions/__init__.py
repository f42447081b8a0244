"""What a fit predicts: a functional of a distribution, with its derivatives and its label."""
