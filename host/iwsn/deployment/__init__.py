"""The folder that holds everything about one network."""
