"""From the JSON of a request to the action that it asks for."""

from typing import Any

from monitor.common.errors import UserError
from monitor.fold.actions import Abort, Acknowledge, Action, Archive, Enter, SignOff, Waive
from monitor.fold.amendments import Correct, Difference, Resolve, Void
from monitor.fold.rounds import Round, UndoRound

_ACTIONS = {
    action.name: action
    for action in (
        Round,
        UndoRound,
        Enter,
        Correct,
        Void,
        Resolve,
        Difference,
        Waive,
        Acknowledge,
        Abort,
        Archive,
        SignOff,
    )
}


def parse_action(given: Any) -> Action:
    name = given.get("action") if isinstance(given, dict) else None
    if not isinstance(name, str) or name not in _ACTIONS:
        raise UserError(f"action must be one of {', '.join(_ACTIONS)}")
    return _ACTIONS[name].parse({key: value for key, value in given.items() if key != "action"})
