"""The commands by which a person acts on an experiment.

Each needs a reason and goes into the audit log. None erases what a rig reported.
"""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.options import AsJson, By, Config, Seen, Url, age_option, person
from monitor.cli.output import print_experiment, print_json, say
from monitor.common.errors import UserError
from monitor.schema.payloads import Details

Id = Annotated[str, typer.Argument(metavar="ID")]
Reason = Annotated[str, typer.Option(help="Why, for the audit log.")]
Rig = Annotated[str | None, typer.Option(help="The rig, if that is not clear.")]
Group = Annotated[str | None, typer.Option(help="The unit's group.")]
Units = Annotated[
    list[str] | None,
    typer.Option(help="The unit. Repeat it for several, or leave it out for a heartbeat."),
]
StoredAge = Annotated[Decimal | None, age_option("The stored age, if several events match.")]
StoredType = Annotated[str | None, typer.Option("--type", help="The event's type, if needed.")]
StoredAfter = Annotated[Decimal | None, age_option("The event's `after`, if needed.")]
StoredSeq = Annotated[int | None, typer.Option(help="One report of several, by its number.")]


def _given(**fields: object) -> dict[str, object]:
    return {key: value for key, value in fields.items() if value is not None}


def _once_each(values: list[str] | None) -> list[str | None]:
    """The values of a flag that can be repeated, or just None if it was left out."""
    return list(dict.fromkeys(values)) if values else [None]


def _for_each(
    key: str, values: list[str] | None, fields: Mapping[str, object]
) -> dict[str | None, dict[str, object]]:
    return {value: {**fields, key: value} for value in _once_each(values)}


class _ActionSender:
    """Made from the options that every action has. `send` takes this action's own fields."""

    def __init__(
        self,
        experiment: str,
        reason: str,
        seen: str | None,
        by: str | None,
        url: str | None,
        config: Path | None,
        as_json: bool,
    ) -> None:
        self._client = Client.configured(config, url)
        self._path = experiment_path(experiment)
        self._reason, self._by, self._as_json = reason, by, as_json
        self._seen = seen

    def send(self, action: str, **fields: object) -> None:
        self._print(self._take(action, fields))

    def send_each(
        self, action: str, fields_by_name: Mapping[str | None, Mapping[str, object]]
    ) -> None:
        """An action for each value of a repeated flag. It stops at the first that is refused."""
        done: list[str] = []
        for name, fields in fields_by_name.items():
            try:
                details = self._take(action, fields)
            except UserError as error:
                if len(fields_by_name) == 1:
                    raise
                so_far = f"It was done only for {', '.join(done)}" if done else "Nothing was done"
                raise UserError(f"{name}: {error}. {so_far}") from None
            done.append(str(name))
        self._print(details)

    def _take(self, action: str, fields: Mapping[str, object]) -> Details:
        body = _given(
            action=action, by=person(self._by), reason=self._reason, seen=self._seen, **fields
        )
        details: Details = self._client.call(f"{self._path}/actions", body)
        return details

    def _print(self, details: Details) -> None:
        if self._as_json:
            print_json(details)
        else:
            print_experiment(details)

    def print_changes(self) -> None:
        for change in self._client.call(f"{self._path}/changes"):
            amended = "".join(f": {old}, to {new}" for old, new in change["changes"])
            why = f" ({change['reason']})" if change["reason"] else ""
            say(f"  {'Changed':<10} {change['by']}: {change['text']}{amended}{why}")


def enter(
    experiment: Id,
    age: Annotated[Decimal, age_option("The unit's age.")],
    reason: Reason,
    group: Group = None,
    unit: Units = None,
    kind: Annotated[str, typer.Option("--type", help="failure, withdrawal or alive.")] = "failure",
    after: Annotated[Decimal | None, age_option("When it was last seen working.")] = None,
    vouch: Annotated[
        bool, typer.Option("--vouch", help="You saw the rig's other units working at that age.")
    ] = False,
    rig: Rig = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Enter a failure, or another event, by hand."""
    event = _given(type=kind, group=group, age=age, after=after)
    names = _once_each(unit)
    # Only the last entry vouches, or it would speak for units that are about to be entered.
    entries = {
        name: _given(event=event | _given(unit=name), rig=rig, vouch=vouch and name == names[-1])
        for name in names
    }
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("enter", entries)


def correct(
    experiment: Id,
    reason: Reason,
    group: Group = None,
    unit: Units = None,
    age: StoredAge = None,
    kind: StoredType = None,
    after: StoredAfter = None,
    rig: Rig = None,
    seq: StoredSeq = None,
    to_age: Annotated[Decimal | None, age_option("The right age.")] = None,
    to_after: Annotated[Decimal | None, age_option("When it was really last seen working.")] = None,
    to_unit: Annotated[str | None, typer.Option(help="The right unit.")] = None,
    to_group: Annotated[str | None, typer.Option(help="The right group.")] = None,
    to_type: Annotated[str | None, typer.Option(help="The right type of event.")] = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Correct a stored event. For a failure from another cause, give --to-type withdrawal."""
    to = _given(age=to_age, after=to_after, unit=to_unit, group=to_group, type=to_type)
    if not to:
        raise UserError("say what is right, with --to-age or another of the --to- options")
    if to_unit and len(_once_each(unit)) > 1:
        raise UserError("--to-unit goes with one --unit")
    fields = _given(group=group, age=age, type=kind, after=after, rig=rig, seq=seq, to=to)
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("correct", _for_each("unit", unit, fields))


def difference(
    experiment: Id,
    pair: Annotated[int, typer.Option(help="Counted from 1.")],
    value: Annotated[Decimal, age_option("The candidate's result less the baseline's.")],
    reason: Reason,
    rig: Rig = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Enter or correct the difference of a pair."""
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send("difference", pair=pair, value=value, rig=rig)


def sign_off(
    experiment: Id,
    revision: Annotated[int, typer.Option(help="The revision that you have reviewed.")],
    reason: Annotated[str, typer.Option(help="What your signature means.")],
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Sign a decision off, as its reviewer."""
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send("sign-off", revision=revision)
    if not as_json:
        sender.print_changes()


def void(
    experiment: Id,
    reason: Reason,
    group: Group = None,
    unit: Units = None,
    age: StoredAge = None,
    kind: StoredType = None,
    after: StoredAfter = None,
    rig: Rig = None,
    seq: StoredSeq = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Make a stored event count for nothing. A unit that it ended counts as running again."""
    fields = _given(group=group, age=age, type=kind, after=after, rig=rig, seq=seq)
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("void", _for_each("unit", unit, fields))


def resolve(
    experiment: Id,
    unit: Annotated[list[str], typer.Option(help="The unit in conflict. It can be repeated.")],
    reason: Reason,
    age: Annotated[Decimal | None, age_option("The age of the event that is right.")] = None,
    group: Group = None,
    kind: StoredType = None,
    after: StoredAfter = None,
    rig: Rig = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Resolve a conflict: keep one of a unit's events, and void the others."""
    fields = _given(group=group, age=age, type=kind, after=after, rig=rig)
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("resolve", _for_each("unit", unit, fields))


def waive(
    experiment: Id,
    rig: Annotated[list[str], typer.Option(help="The rig with the gap. It can be repeated.")],
    reason: Reason,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Close a rig's gaps in seq, once you know that no failure is missing."""
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("waive", _for_each("rig", rig, {}))


def acknowledge(
    experiment: Id,
    reason: Reason,
    kind: Annotated[list[str] | None, typer.Option(help="Only alerts of this kind.")] = None,
    rig: Annotated[list[str] | None, typer.Option(help="Only this rig's alerts.")] = None,
    unit: Annotated[list[str] | None, typer.Option(help="Only this unit's alerts.")] = None,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Clear alerts that you have looked into. One of the filters can be repeated."""
    filters = {"kind": kind or [], "rig": rig or [], "unit": unit or []}
    if sum(len(set(values)) > 1 for values in filters.values()) > 1:
        raise UserError("repeat only one of --kind, --rig and --unit")
    repeated = max(filters, key=lambda key: len(set(filters[key])))
    fields = {key: values[0] for key, values in filters.items() if values}
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send_each("acknowledge", _for_each(repeated, filters[repeated], fields))


def abort(
    experiment: Id,
    reason: Reason,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Stop an experiment for good, as inconclusive."""
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send("abort")


def archive(
    experiment: Id,
    reason: Reason,
    seen: Seen = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Close a stopped experiment: it is no longer listed or retained, and cannot change."""
    sender = _ActionSender(experiment, reason, seen, by, url, config, as_json)
    sender.send("archive")
