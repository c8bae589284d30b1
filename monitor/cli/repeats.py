"""Flags that take one value, but are given several. The parser keeps the last, and says nothing."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from monitor.cli.output import warn
from monitor.common.errors import UserError

_SAME_FOR_ALL_UNITS = ("--reason", "--by", "--url", "--config")


def check(root: Any, arguments: Sequence[str]) -> None:
    """Warn of each. Raises `UserError` if they may be meant one for each of several units."""
    repeated = _repeated_options(root, arguments)
    has_several_units = any(option.multiple and "--unit" in option.opts for option in repeated)
    for option in repeated:
        is_switch = option.is_flag and not option.secondary_opts
        if option.multiple or is_switch:
            continue
        flag = " or ".join([option.opts[0], *option.secondary_opts])
        if has_several_units and flag not in _SAME_FOR_ALL_UNITS:
            raise UserError(
                f"{flag} takes one value for all the units: give each unit its own command"
            )
        # The values are not shown, since one may be an address with a password.
        warn(f"{flag} is given more than once, and only the last counts")


def _repeated_options(command: Any, arguments: Sequence[str]) -> list[Any]:
    remaining = list(arguments)
    while remaining and remaining[0] in getattr(command, "commands", {}):
        command = command.commands[remaining.pop(0)]
    # A resilient parser leaves any mistake to be reported when the command is run.
    context = command.context_class(command, resilient_parsing=True)
    _, _, in_order = command.make_parser(context).parse_args(remaining)
    return [option for option, times in Counter(in_order).items() if times > 1]
