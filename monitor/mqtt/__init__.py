"""MQTT, through the embedded broker or an outside one. Both acknowledge only after the commit."""
