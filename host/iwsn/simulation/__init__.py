"""The firmware in virtual time, and the air that the lab shares."""
