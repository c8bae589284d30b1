"""The caller's mistakes. Any other exception from the engine is a bug in it."""


class DesignError(ValueError):
    """The requested design is not valid. The message names the cause."""


class NeverRejectsError(DesignError):
    """There are too few units for any outcome to be significant at this alpha."""


class TooLargeError(DesignError):
    """Computing the design would take more time or memory than the engine allows."""


class UnreachableError(DesignError):
    """No rule has the power that was asked for."""

    def __init__(self, message: str, most_power: float = 0.0) -> None:
        super().__init__(message)
        self.most_power = most_power
