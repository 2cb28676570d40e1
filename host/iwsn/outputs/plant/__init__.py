"""The values for a control system, over Modbus TCP and OPC UA."""
