"""The MQTT bus: a paho client per node, all driven by one selector loop."""

from chargebed_core.transport.mqtt.bus import MAX_CONNECTIONS, MqttBus

__all__ = ["MAX_CONNECTIONS", "MqttBus"]
