"""The SQLite file in which a deployment keeps every reading. docs/readings.md has its schema."""
