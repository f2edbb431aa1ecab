"""The variables of a search, and their bounds."""
