"""Serial ports, esptool and mpremote: getting a node onto a board."""
