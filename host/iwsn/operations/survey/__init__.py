"""Measuring the links between the mounted nodes."""
