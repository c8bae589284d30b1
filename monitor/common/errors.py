"""Mistakes by users and rigs. Each message is one line that names the cause."""

from typing import Any

from monitor.common.checks import quoted


class UserError(Exception):
    """What was asked is not valid."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Lets it be pickled by the worker process, whatever its class's constructor takes."""
        return _unpickle, (type(self), str(self))


def _unpickle(kind: type[UserError], message: str) -> UserError:
    return kind.__new__(kind, message)


class NotFoundError(UserError):
    """There is no such experiment."""

    def __init__(self, experiment: str) -> None:
        super().__init__(f"there is no experiment {quoted(experiment)}")


class ClashError(UserError):
    """What was asked is valid, but not in the experiment's present state."""


class UnavailableError(UserError):
    """The database or the broker cannot be reached just now."""


class RefusalError(UserError):
    """A message cannot be taken as events. `code` is stable, for programs to match on."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class IsolatedError(RefusalError):
    """An experiment cannot be worked out from what is stored. The others are served as usual."""

    def __init__(self, experiment: str, cause: Exception) -> None:
        super().__init__(
            "internal_error",
            f"{experiment} is set aside, as precede cannot work it out from what is stored "
            f"({quoted(cause)}): run `precede audit verify`",
        )
        self.cause = cause


class LoginError(UserError):
    """It is not known who is asking."""


class ThrottledError(LoginError):
    """Logins are refused for a while, to slow down the guessing of passwords."""

    def __init__(self, seconds: int) -> None:
        super().__init__(f"too many wrong passwords: try again in {seconds} seconds")
        self.seconds = seconds


class ForbiddenError(UserError):
    """Whoever is asking may not do this."""


class BrokerError(Exception):
    """The connection to an outside broker has failed."""
