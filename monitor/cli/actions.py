"""People's actions. Each needs a reason, goes into the audit log, and keeps the original."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.client import Client, experiment_path
from monitor.cli.options import AsJson, By, Config, Url, age_option, person
from monitor.cli.output import print_experiment, print_json
from monitor.common.errors import UserError

Id = Annotated[str, typer.Argument(metavar="ID")]
Reason = Annotated[str, typer.Option(help="Why, for the audit log.")]
Rig = Annotated[str | None, typer.Option(help="The rig, if that is not clear.")]
Group = Annotated[str | None, typer.Option(help="The unit's group.")]
Unit = Annotated[str | None, typer.Option(help="The unit. Leave it out for a heartbeat.")]
StoredAge = Annotated[Decimal | None, age_option("The stored age, if several events match.")]
StoredType = Annotated[str | None, typer.Option("--type", help="The event's type, if needed.")]
StoredAfter = Annotated[Decimal | None, age_option("The event's `after`, if needed.")]
StoredSeq = Annotated[int | None, typer.Option(help="One report of several, by its number.")]


def _given(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _actor(
    action: str,
    experiment: str,
    reason: str,
    by: str | None,
    url: str | None,
    config: Path | None,
    as_json: bool,
) -> Callable[..., None]:
    """Takes what every action has, and gives a function that takes this one's own fields."""
    client, path = Client.configured(config, url), f"{experiment_path(experiment)}/actions"

    def act(**fields: Any) -> None:
        body = _given(action=action, by=person(by), reason=reason, **fields)
        (print_json if as_json else print_experiment)(client.call(path, body))

    return act


def enter(
    experiment: Id,
    age: Annotated[Decimal, age_option("The unit's age.")],
    reason: Reason,
    group: Group = None,
    unit: Unit = None,
    kind: Annotated[str, typer.Option("--type", help="failure, withdrawal or alive.")] = "failure",
    after: Annotated[Decimal | None, age_option("When it was last seen working.")] = None,
    vouch: Annotated[
        bool, typer.Option("--vouch", help="You saw the rig's other units working at that age.")
    ] = False,
    rig: Rig = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Enter a failure, or another event, by hand."""
    event = _given(type=kind, group=group, unit=unit, age=age, after=after)
    act = _actor("enter", experiment, reason, by, url, config, as_json)
    act(event=event, rig=rig, vouch=vouch)


def correct(
    experiment: Id,
    reason: Reason,
    group: Group = None,
    unit: Unit = None,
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
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Correct a stored event. For a failure from another cause, give --to-type withdrawal."""
    if not (to := _given(age=to_age, after=to_after, unit=to_unit, group=to_group, type=to_type)):
        raise UserError("say what is right, with --to-age or another of the --to- options")
    act = _actor("correct", experiment, reason, by, url, config, as_json)
    act(group=group, unit=unit, age=age, type=kind, after=after, rig=rig, seq=seq, to=to)


def difference(
    experiment: Id,
    pair: Annotated[int, typer.Option(help="Counted from 1.")],
    value: Annotated[Decimal, age_option("The candidate's result less the baseline's.")],
    reason: Reason,
    rig: Rig = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Enter or correct the difference of a pair."""
    _actor("difference", experiment, reason, by, url, config, as_json)(
        pair=pair, value=value, rig=rig
    )


def sign_off(
    experiment: Id,
    revision: Annotated[int, typer.Option(help="The revision that you have reviewed.")],
    reason: Annotated[str, typer.Option(help="What your signature means.")],
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Sign a decision off, as its reviewer."""
    _actor("sign-off", experiment, reason, by, url, config, as_json)(revision=revision)


def void(
    experiment: Id,
    reason: Reason,
    group: Group = None,
    unit: Unit = None,
    age: StoredAge = None,
    kind: StoredType = None,
    after: StoredAfter = None,
    rig: Rig = None,
    seq: StoredSeq = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Make a stored event count for nothing. A unit that it ended counts as running again."""
    act = _actor("void", experiment, reason, by, url, config, as_json)
    act(group=group, unit=unit, age=age, type=kind, after=after, rig=rig, seq=seq)


def resolve(
    experiment: Id,
    unit: Annotated[str, typer.Option(help="The unit in conflict.")],
    reason: Reason,
    age: Annotated[Decimal | None, age_option("The age of the event that is right.")] = None,
    group: Group = None,
    kind: StoredType = None,
    after: StoredAfter = None,
    rig: Rig = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Resolve a conflict: keep one of a unit's events, and void the others."""
    act = _actor("resolve", experiment, reason, by, url, config, as_json)
    act(group=group, unit=unit, age=age, type=kind, after=after, rig=rig)


def waive(
    experiment: Id,
    rig: Annotated[str, typer.Option(help="The rig with the gap.")],
    reason: Reason,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Close a rig's gaps in seq, once you know that no failure is missing."""
    act = _actor("waive", experiment, reason, by, url, config, as_json)
    act(rig=rig)


def acknowledge(
    experiment: Id,
    reason: Reason,
    kind: Annotated[str | None, typer.Option(help="Only alerts of this kind.")] = None,
    rig: Annotated[str | None, typer.Option(help="Only this rig's alerts.")] = None,
    unit: Annotated[str | None, typer.Option(help="Only this unit's alerts.")] = None,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Clear alerts that you have looked into."""
    act = _actor("acknowledge", experiment, reason, by, url, config, as_json)
    act(kind=kind, rig=rig, unit=unit)


def abort(
    experiment: Id,
    reason: Reason,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Stop an experiment for good, as inconclusive."""
    _actor("abort", experiment, reason, by, url, config, as_json)()


def archive(
    experiment: Id,
    reason: Reason,
    by: By = None,
    url: Url = None,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Close a stopped experiment: it is no longer listed or retained, and cannot change."""
    _actor("archive", experiment, reason, by, url, config, as_json)()
