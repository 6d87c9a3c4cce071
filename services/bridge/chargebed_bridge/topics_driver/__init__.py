"""Smart plugs, relays and wallboxes with plain MQTT topics, which a mapping file describes."""
