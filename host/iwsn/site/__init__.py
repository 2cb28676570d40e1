"""Sensor tables, site.toml and coordinates, read into a Site."""
