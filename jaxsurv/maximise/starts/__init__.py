"""Starting values, which a user never has to give."""
