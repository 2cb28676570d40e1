"""One record for each radio, chip and measurement."""
