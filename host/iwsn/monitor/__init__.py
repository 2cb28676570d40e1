"""The live network: its gateways' ports, its flags, and the path from the store to the outputs."""
