"""`precede validate`: published tables, recomputed on this installation, as a report to file."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from engine import published
from engine.published.check import Figures
from monitor.cli.options import AsJson
from monitor.cli.output import print_json, say
from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import write_file


def validate(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The report: Markdown, or .json."),
    ] = Path("precede-validation.md"),
    as_json: AsJson = False,
) -> None:
    """Recompute the published tables, and write a pass or fail report for your quality system."""
    checks = [check._asdict() | {"passed": check.passed} for check in published.checks()]
    failed = sum(not check["passed"] for check in checks)
    report = {
        "passed": not failed,
        "at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "versions": {name: version(name) for name in ("precede", "numpy", "scipy")},
        "platform": f"Python {platform.python_version()} on {platform.platform()}",
        "checks": checks,
    }
    text = codec.dumps(report) if output.suffix == ".json" else _markdown(report)
    write_file(output, f"{text}\n".encode())
    if as_json:
        print_json(report)
    else:
        for title, own in _tables(checks):
            say(f"{_verdict(own)}  {title}: {sum(c['passed'] for c in own)} of {len(own)}")
        say(f"{_verdict(checks)}  {len(checks) - failed} of {len(checks)} checks. Report: {output}")
    if failed:
        raise UserError(f"{failed} of the checks failed: do not rely on this installation")


def _tables(checks: list[Json]) -> list[tuple[str, list[Json]]]:
    grouped = groupby(checks, lambda check: f"{check['source']}, {check['table']}")
    return [(title, list(own)) for title, own in grouped]


def _verdict(checks: list[Json]) -> str:
    return "PASS" if all(check["passed"] for check in checks) else "FAIL"


def _figures(figures: Figures) -> str:
    return ", ".join("-" if figure is None else f"{figure:.6g}" for figure in figures)


def _markdown(report: Json) -> str:
    checks, versions = report["checks"], report["versions"].items()
    lines = [
        f"# Validation of precede: {_verdict(checks)}",
        "",
        f"- Result: {sum(check['passed'] for check in checks)} of {len(checks)} checks passed",
        f"- Run at: {report['at']}",
        f"- Software: {', '.join(f'{name} {number}' for name, number in versions)}",
        f"- Platform: {report['platform']}",
        "",
        "Each check recomputes a published figure. Where the print is wrong, the expected value is",
        "from a full enumeration, and the note says what was printed. This covers the mathematics,",
        "and not the broker, the database or the rigs.",
    ]
    for title, own in _tables(checks):
        lines += ["", f"## {title}: {_verdict(own)}", ""]
        lines += ["| Case | Expected | Computed | Within | Result | Note |", "|---" * 6 + "|"]
        for c in own:
            figures = _figures(c["expected"]), _figures(c["computed"]), f"{c['tolerance']:g}"
            lines.append(f"| {' | '.join([c['case'], *figures, _verdict([c]), c['note']])} |")
    return "\n".join(lines)
