"""The files that a board gets, built from firmware/."""
