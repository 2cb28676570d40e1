"""Events to an MQTT broker. docs/reference/mqtt.md lists the topics."""
