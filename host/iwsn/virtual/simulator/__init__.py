"""The firmware in virtual time."""
