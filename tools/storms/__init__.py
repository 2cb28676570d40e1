"""The parts of tools/storm.py."""
