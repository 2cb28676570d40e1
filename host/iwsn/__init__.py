"""Plan, flash, monitor and drill a redundant wireless sensor network."""
