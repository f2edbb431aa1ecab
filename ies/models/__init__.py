"""Models of the objective's values. They are internal to ``method="auto"``."""
