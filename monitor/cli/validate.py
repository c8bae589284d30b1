"""`precede validate`: published tables, recomputed on this installation, as a report to file."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Annotated, TypedDict

import typer

from engine import published
from engine.published.check import Check, Figures
from monitor.cli.options import AsJson
from monitor.cli.output import print_json, say
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file


class _ValidationReport(TypedDict):
    passed: bool
    at: str
    versions: dict[str, str]
    platform: str
    checks: list[Json]


def validate(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The report: Markdown, or .json."),
    ] = Path("precede-validation.md"),
    as_json: AsJson = False,
) -> None:
    """Recompute the published tables, and write a pass or fail report for your quality system."""
    checks = list(published.checks())
    failed = len(checks) - _count_passed(checks)
    report: _ValidationReport = {
        "passed": not failed,
        "at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "versions": {name: version(name) for name in ("precede", "numpy", "scipy")},
        "platform": f"Python {platform.python_version()} on {platform.platform()}",
        "checks": [check._asdict() | {"passed": check.passed} for check in checks],
    }
    text = codec.dumps(report) if output.suffix == ".json" else _markdown(report, checks)
    write_file(output, f"{text}\n".encode())
    if as_json:
        print_json(report)
    else:
        for title, of_table in _by_table(checks):
            say(f"{_pass_or_fail(of_table)}  {title}: {_count_passed(of_table)} of {len(of_table)}")
        tally = f"{len(checks) - failed} of {len(checks)} checks"
        say(f"{_pass_or_fail(checks)}  {tally}. Report: {output}")
    if failed:
        raise UserError(f"{failed} of the checks failed: do not rely on this installation")


def _by_table(checks: list[Check]) -> list[tuple[str, list[Check]]]:
    grouped = groupby(checks, lambda check: f"{check.source}, {check.table}")
    return [(title, list(of_table)) for title, of_table in grouped]


def _count_passed(checks: list[Check]) -> int:
    return sum(check.passed for check in checks)


def _pass_or_fail(checks: list[Check]) -> str:
    return "PASS" if all(check.passed for check in checks) else "FAIL"


def _figures(figures: Figures) -> str:
    return ", ".join("-" if figure is None else f"{figure:.6g}" for figure in figures)


def _markdown(report: _ValidationReport, checks: list[Check]) -> str:
    versions = report["versions"].items()
    lines = [
        f"# Validation of precede: {_pass_or_fail(checks)}",
        "",
        f"- Result: {_count_passed(checks)} of {len(checks)} checks passed",
        f"- Run at: {report['at']}",
        f"- Software: {', '.join(f'{name} {number}' for name, number in versions)}",
        f"- Platform: {report['platform']}",
        "",
        "Each check recomputes a published figure. Where the print is wrong, the expected value is",
        "from a full enumeration, and the note says what was printed. This covers the mathematics,",
        "and not the broker, the database or the rigs.",
    ]
    for title, of_table in _by_table(checks):
        lines += ["", f"## {title}: {_pass_or_fail(of_table)}", ""]
        lines.append("| Case | Expected | Computed | Within | Result | Note |")
        lines.append("|---|---|---|---|---|---|")
        for check in of_table:
            cells = [
                check.case,
                _figures(check.expected),
                _figures(check.computed),
                f"{check.tolerance:g}",
                _pass_or_fail([check]),
                check.note,
            ]
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
