"""The precede daemon. Its public interface is the command line, MQTT and HTTP, not this code."""

from importlib.metadata import version

__version__ = version("precede")
