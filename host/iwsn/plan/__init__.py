"""A plan, its file, its check and its summary: all that later stages need to know."""
