"""The one error of this package."""


class Error(ValueError):
    """The data or the request is not valid, or the daemon refused it. The message says why."""

    __module__ = "precede"
