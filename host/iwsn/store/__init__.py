"""The SQLite file in which a deployment keeps every reading: see docs/reference/readings.md."""
