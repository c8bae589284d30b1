"""Printing to the terminal. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from monitor.common import codec
from monitor.present.documents import Block, as_text
from monitor.present.phrases import (
    advice_line,
    alerts_at_the_decision,
    as_of_today,
    candidate_lines,
    estimate_line,
    grounds,
    headline,
    not_signed,
    original_grounds,
    per_group,
    technical_line,
)
from monitor.present.text_tables import UNLIMITED, table_text
from monitor.schema.payloads import Details, RigStatus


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


def print_experiment(experiment: Details, in_detail: bool = False) -> None:
    """`in_detail` adds the statistician's figures."""
    title = f" ({experiment['title']})" if experiment["title"] else ""
    say(f"{experiment['id']}{title}")
    say(f"  {headline(experiment)}")
    lines = [*_labelled_lines(experiment), *(_details(experiment) if in_detail else ())]
    for label, text in lines:
        say(f"  {label:<10} {text}")


def _labelled_lines(experiment: Details) -> Iterator[tuple[str, str | None]]:
    decision = as_of_today(experiment)
    age_unit = experiment["age_unit"]
    if decision:
        yield "Why", grounds(decision)
        if original := original_grounds(experiment):
            yield "History", f"The data have changed since. The stop first said: {original}"
        if alerts := alerts_at_the_decision(experiment):
            yield "", alerts
        yield "Revision", str(decision["revision"])
    if experiment.get("after_the_fact"):
        yield "Planned", "after the fact: the data could have swayed the choice of test"
    yield "Failures", per_group(experiment["failures"])
    if any(experiment["withdrawals"].values()):
        yield "Withdrawn", per_group(experiment["withdrawals"])
    if experiment["state"] == "running":
        yield "Waiting", experiment["waiting_for"]
        # Until a failure, the plan's own figures are better, as they allow for the lab.
        advice = experiment.get("advice")
        if advice and any(experiment["failures"].values()) and not experiment["lagging"]:
            yield "Outlook", advice_line(advice, experiment["plan"])
    candidates = [name for name in experiment["failures"] if name != experiment["plan"]["baseline"]]
    for name, fate in candidate_lines(experiment, candidates).items():
        yield "Candidate", f"{name}: {fate}"
    for signature in experiment.get("sign_offs", ()):
        yield "Signed", f"{signature['by']}: {signature['reason']}"
        if "later" in signature:
            yield "", not_signed(signature["later"])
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


def _details(experiment: Details) -> Iterator[tuple[str, str | None]]:
    yield "Test", technical_line(experiment["design"])
    if experiment["state"] == "running":
        placements = f", placements {experiment['placements']}" if experiment["placements"] else ""
        yield "Stage", f"{experiment['stage']}{placements}"
        critical = (
            "none at this stage" if experiment["critical"] is None else experiment["critical"]
        )
        yield "Statistic", f"{experiment['statistic']} (critical value: {critical})"
    elif decision := as_of_today(experiment):
        p_value = f", p = {decision['p_value']:.3g}" if decision["p_value"] else ""
        yield "Verdict", f"{decision['verdict']} at stage {decision['stage']}{p_value}"
        if not original_grounds(experiment):
            saved = per_group(decision["units_not_destroyed"])
            yield "Saved", f"not destroyed when it stopped: {saved}"


def _rig_line(name: str, rig: RigStatus, age_unit: str) -> str:
    age = "has no age yet" if rig["age"] is None else f"at {rig['age']} {age_unit}".rstrip()
    line = f"{name or 'the rig'} {age}"
    if last_contact := rig["last_contact"]:
        line += f", last heard {last_contact[:19]}Z"
    if rig["missing"]:  # what a waiver would cover
        gaps = (str(a) if a == b else f"{a} to {b}" for a, b in rig["missing"])
        line += f", missing seq {', '.join(gaps)}"
    if not rig["counted"]:
        line += ", not counted"
    return line
