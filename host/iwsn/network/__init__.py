"""A running network, seen through its gateways: monitor, drill and outputs."""
