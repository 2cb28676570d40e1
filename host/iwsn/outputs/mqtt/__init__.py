"""Events to an MQTT broker. docs/mqtt.md lists the topics."""
