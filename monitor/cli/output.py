"""Printing to the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from monitor.common import codec
from monitor.present.documents import Block, as_text
from monitor.present.phrases import (
    advice_line,
    candidate_line,
    estimate_line,
    headline,
    per_group,
    size_of,
)
from monitor.present.text_tables import UNLIMITED, table_text
from monitor.schema.payloads import Decision, Details, RigStatus


def say(text: str = "") -> None:
    """Print a line. A character that the terminal lacks is escaped, and causes no error."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def complain(text: str) -> None:
    print(text, file=sys.stderr)


def warn(text: str) -> None:
    complain(f"warning: {text}")


def print_json(value: Any) -> None:
    say(codec.dumps(value))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], numeric: bool = False
) -> None:
    say(table_text(headings, rows, numeric, _width()))


def print_blocks(blocks: Sequence[Block]) -> None:
    say(as_text(blocks, _width()))


def _width() -> int | None:
    return None if sys.stdout.isatty() else UNLIMITED


def print_experiment(experiment: Details) -> None:
    title = f" ({experiment['title']})" if experiment["title"] else ""
    say(f"{experiment['id']}{title}: {headline(experiment)}")
    for label, text in _labelled_lines(experiment):
        say(f"  {label:<10} {text}")


def _labelled_lines(experiment: Details) -> Iterator[tuple[str, str | None]]:
    decision, age_unit = experiment["decision"], experiment["age_unit"]
    if experiment.get("after_the_fact"):
        yield "Planned", "after the fact: the data could have swayed the choice of test"
    yield "Failures", per_group(experiment["failures"])
    if any(experiment["withdrawals"].values()):
        yield "Withdrawn", per_group(experiment["withdrawals"])
    if decision:
        yield from _decision_lines(decision)
    if experiment["state"] == "running":
        yield from _progress_lines(experiment)
    elif decision:
        yield "Saved", f"units not destroyed: {per_group(decision['units_not_destroyed'])}"
    for name, candidate in experiment.get("candidates", {}).items():
        yield "Candidate", f"{name}: {candidate_line(candidate, age_unit)}"
    for signature in experiment.get("sign_offs", ()):
        yield "Signed", f"{signature['by']}: {signature['reason']}"
    if estimate := experiment.get("estimate"):
        yield "Estimate", estimate_line(estimate, age_unit)
    for name, command in experiment.get("commands", {}).items():
        yield "Withdraw", f"{', '.join(command['units'])} from {name or 'the rig'}"
    for name, rig in experiment["rigs"].items():
        yield "Rig", _rig_line(name, rig, age_unit)
    if experiment["warning"]:
        yield "Warning", experiment["warning"]
    for caveat in experiment.get("caveats", ()):
        yield "Warning", caveat
    for alert in experiment["alerts"]:
        yield "ALERT", alert["message"]


def _decision_lines(decision: Decision) -> Iterator[tuple[str, str | None]]:
    yield "Decision", decision["reason"]
    p_value = f", p = {decision['p_value']:.3g}" if decision["p_value"] else ""
    yield "", f"revision {decision['revision']}, size {size_of(decision)}{p_value}"
    if decision["open_alerts"]:
        yield "", f"made with alerts open: {', '.join(decision['open_alerts'])}"


def _progress_lines(experiment: Details) -> Iterator[tuple[str, str | None]]:
    placements = f", placements {experiment['placements']}" if experiment["placements"] else ""
    yield "Stage", f"{experiment['stage']}{placements}"
    critical = "none at this stage" if experiment["critical"] is None else experiment["critical"]
    yield "Statistic", f"{experiment['statistic']} (critical value: {critical})"
    yield "Waiting", experiment["waiting_for"]
    if advice := experiment.get("advice"):
        yield "Advice", advice_line(advice, experiment["age_unit"])


def _rig_line(name: str, rig: RigStatus, age_unit: str) -> str:
    age = "has no age yet" if rig["age"] is None else f"at {rig['age']} {age_unit}".rstrip()
    line = f"{name} {age}"
    if last_contact := rig["last_contact"]:
        line += f", last heard {last_contact[:19]}Z"
    if not rig["counted"]:
        line += ", not counted"
    return line
