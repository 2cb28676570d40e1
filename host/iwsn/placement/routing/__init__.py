"""How heads reach the gateways: which are safe, the relays they need, and the links they use."""
