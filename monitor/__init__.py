"""The precede daemon. Its public interface is the command line, MQTT and HTTP, not this code."""

__version__ = "0.2.0"
