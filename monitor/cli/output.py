"""Printing. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from monitor.common import codec
from monitor.common.codec import Json
from monitor.present.phrases import advice_line, estimate_line, headline, per_group, size_of


def say(text: str = "") -> None:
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
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*("-" if cell is None else str(cell) for cell in row))
    width = None if sys.stdout.isatty() else 1_000  # a pipe gets whole lines
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as capture:
        console.print(table)
    say("\n".join(line.rstrip() for line in capture.get().splitlines()))


def print_experiment(experiment: Json) -> None:
    title, decision = experiment["title"], experiment["decision"]
    say(f"{experiment['id']}{f' ({title})' if title else ''}: {headline(experiment)}")
    lines = [("Failures", per_group(experiment["failures"]))]
    if experiment.get("after_the_fact"):
        lines.insert(
            0, ("Planned", "after the fact: the data could have swayed the choice of test")
        )
    if any(experiment["withdrawals"].values()):
        lines += [("Withdrawn", per_group(experiment["withdrawals"]))]
    if decision:
        p_value = f", p = {decision['p_value']:.3g}" if decision["p_value"] else ""
        lines += [
            ("Decision", decision["reason"]),
            ("", f"revision {decision['revision']}, size {size_of(decision)}{p_value}"),
        ]
        if decision["open_alerts"]:
            lines += [("", f"made with alerts open: {', '.join(decision['open_alerts'])}")]
    if experiment["state"] == "running":
        placements = f", placements {experiment['placements']}" if experiment["placements"] else ""
        critical = (
            "none at this stage" if experiment["critical"] is None else experiment["critical"]
        )
        lines += [
            ("Stage", f"{experiment['stage']}{placements}"),
            ("Statistic", f"{experiment['statistic']} (critical value: {critical})"),
            ("Waiting", experiment["waiting_for"]),
        ]
        if advice := experiment.get("advice"):
            lines += [("Advice", advice_line(advice, experiment["age_unit"]))]
    else:
        lines += [("Saved", f"units not destroyed: {per_group(decision['units_not_destroyed'])}")]
    lines += [("Signed", f"{s['by']}: {s['reason']}") for s in experiment.get("sign_offs", ())]
    if estimate := experiment.get("estimate"):
        lines += [("Estimate", estimate_line(estimate, experiment["age_unit"]))]
    for name, command in experiment.get("commands", {}).items():
        lines += [("Withdraw", f"{', '.join(command['units'])} from {name or 'the rig'}")]
    for name, rig in experiment["rigs"].items():
        age = (
            "has no age yet" if rig["age"] is None else f"at {rig['age']} {experiment['age_unit']}"
        )
        heard = f", last heard {rig['last_contact'][:19]}Z" if rig["last_contact"] else ""
        lines += [
            ("Rig", f"{name} {age.rstrip()}{heard}{'' if rig['counted'] else ', not counted'}")
        ]
    lines += [("Warning", experiment["warning"])] if experiment["warning"] else []
    lines += [("Warning", caveat) for caveat in experiment.get("caveats", ())]
    lines += [("ALERT", alert["message"]) for alert in experiment["alerts"]]
    for label, text in lines:
        say(f"  {label:<10} {text}")
