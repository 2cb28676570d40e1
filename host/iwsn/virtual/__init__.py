"""Networks with no hardware: the simulator, the lab, and the air that they share."""
