"""The live page of a monitor."""
