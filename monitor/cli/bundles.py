"""Sets of flags that several commands take, each handed over as one argument.

A *bundle* is a function whose parameters are flags, and which makes one value from them. Typer
reads a command's flags from its signature, so `takes` writes the bundles' parameters into that.
"""

import inspect
import sys
from collections.abc import Callable
from decimal import Decimal
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from engine import SPENDINGS
from engine.core.alternatives import scale_from_b10
from engine.core.options import Option
from engine.registry import CATALOGUE
from monitor.cli.options import age_option, read_plan, spending_of
from monitor.cli.output import say, warn
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import read_bytes, read_stream
from monitor.offline.study import AnalysisRequest, Study
from monitor.tables.model import MAX_FILE_BYTES, Hints

Command = Callable[..., Any]

_TEST_PANEL = "The test"
_GAIN_PANEL = "The gain that matters"


def takes(**bundles: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named parameter by the flags of the bundle that builds it."""

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        parts = {name: inspect.signature(build).parameters for name, build in bundles.items()}

        @wraps(command)
        def run(**given: Any) -> Any:
            built = {
                name: bundles[name](**{key: given.pop(key) for key in parts[name]})
                for name in parts
            }
            return command(**given, **built)

        merged = [
            part.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, parameter in own.items()
            for part in (parts[name].values() if name in parts else [parameter])
        ]
        vars(run)["__signature__"] = inspect.Signature(merged)
        run.__annotations__ = {part.name: part.annotation for part in merged}
        return run

    return decorate


def _file_flag(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, metavar=metavar, rich_help_panel="Reading the file")


def _column_flag(meaning: str) -> Any:
    return _file_flag(meaning, "COLUMN")


def file_hints(
    failed_is: Annotated[
        list[str] | None, _file_flag("A status that means failed.", "VALUE")
    ] = None,
    suspended_is: Annotated[
        list[str] | None, _file_flag("One that means not failed.", "VALUE")
    ] = None,
    group_column: Annotated[str | None, _column_flag("By heading, number or letter.")] = None,
    age_column: Annotated[str | None, _column_flag("The age, or an interval's end.")] = None,
    start_column: Annotated[str | None, _column_flag("See --start-is; or none.")] = None,
    start_is: Annotated[
        str | None,
        _file_flag(
            "A start is a counter's reading, the last inspection passed, or the age first watched.",
            "counter|inspection|entry",
        ),
    ] = None,
    status_column: Annotated[str | None, _column_flag("Failed or not; or none.")] = None,
    count_column: Annotated[str | None, _column_flag("The units in each row; or none.")] = None,
    unit_column: Annotated[str | None, _column_flag("The unit's name; or none.")] = None,
    rig_column: Annotated[str | None, _column_flag("The rig's name; or none.")] = None,
    entry_column: Annotated[
        str | None, _column_flag("The age when first watched; or none.")
    ] = None,
    stratum_column: Annotated[
        list[str] | None, _column_flag("What to compare within, which can be repeated; or none.")
    ] = None,
    value_column: Annotated[str | None, _column_flag("Repeated readings; or none.")] = None,
    fails_below: Annotated[
        str | None, _file_flag("A reading that is a failure, or a share of the first.", "0.88|80%")
    ] = None,
    fails_above: Annotated[str | None, _file_flag("Likewise, from above.", "5|110%")] = None,
    hold: Annotated[int | None, _file_flag("Failing readings in a row that count.", "N")] = None,
    dates: Annotated[
        str | None,
        _file_flag("How dates are written.", "dmy|mdy|ymd|serial"),
    ] = None,
    as_of: Annotated[
        str | None, _file_flag("When units with no end date were last seen.", "YYYY-MM-DD")
    ] = None,
    tally: Annotated[
        str | None, _file_flag("What a readout counts.", "new|cumulative|passed|separate")
    ] = None,
    layout: Annotated[
        str | None,
        _file_flag("A row a unit, a column a group, or a row a group.", "units|columns|rows"),
    ] = None,
    header_row: Annotated[int | None, _file_flag("The row of headings. 0 for none.", "N")] = None,
    sheet: Annotated[str | None, _file_flag("The workbook's sheet.", "NAME")] = None,
    encoding: Annotated[str | None, _file_flag("Such as cp1251 or shift_jis.", "NAME")] = None,
    delimiter: Annotated[str | None, _file_flag("One character, or tab or space.", "TEXT")] = None,
    decimal: Annotated[str | None, _file_flag("The decimal mark.", "point|comma")] = None,
) -> Hints:
    columns = {
        "group": group_column,
        "age": age_column,
        "start": start_column,
        "status": status_column,
        "count": count_column,
        "unit": unit_column,
        "rig": rig_column,
        "entry": entry_column,
        "value": value_column,
    }
    if hold is not None and fails_below is None and fails_above is None:
        raise UserError("--hold goes with --fails-below or --fails-above")
    return Hints(
        columns={role: column for role, column in columns.items() if column is not None},
        start_is=start_is,
        failed_is=failed_is or (),
        suspended_is=suspended_is or (),
        layout=layout,
        header_row=header_row,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dates=dates,
        as_of=as_of,
        tally=tally,
        rule=_given(fails_below=fails_below, fails_above=fails_above, hold=hold),
    ).with_strata(stratum_column or ())


def read_data(path: Path) -> bytes:
    try:
        if str(path) == "-":
            return read_stream(sys.stdin.buffer, MAX_FILE_BYTES)
        return read_bytes(path, MAX_FILE_BYTES)
    except UserError as error:
        raise UserError(f"{path} {error}") from None


def studied(
    path: Path,
    hints: Hints,
    asked: AnalysisRequest,
    running: bool,
    name: str | None = None,
    live: bool = False,
) -> Study:
    study = Study(path, read_data(path), hints, asked, running, name, live)
    for warning in study.warnings:
        warn(warning)
    return study


def print_understood(study: Study) -> None:
    say("\n  ".join([str(study.path), *study.in_words()]))


def _test_flag(meaning: str, default: str | bool = False, metavar: str | None = None) -> Any:
    return typer.Option(
        help=meaning, show_default=default, metavar=metavar, rich_help_panel=_TEST_PANEL
    )


def _age_flag(meaning: str) -> Any:
    option = age_option(meaning)
    option.rich_help_panel = _TEST_PANEL
    return option


def _given(**fields: Any) -> Json:
    return {key: value for key, value in fields.items() if value is not None}


def _as_decimal(text: str | None) -> Decimal | str | None:
    try:
        return None if text is None else Decimal(text)
    except ArithmeticError:
        return text  # checking the plan will say what is wrong with it


def listed(text: str | None) -> list[str] | None:
    """The parts of a flag such as 4,0,2, which may be in brackets."""
    return None if text is None else [part.strip() for part in text.strip("[]()").split(",")]


def _gain_flag(meaning: str, metavar: str) -> Any:
    return typer.Option(
        help=meaning, metavar=metavar, show_default=False, rich_help_panel=_GAIN_PANEL
    )


def _option_flags(goes_with_gain: bool, panel: str) -> Callable[..., Json]:
    """A bundle with a flag for each option that the engine declares. It gives their plan keys."""
    options = [
        option
        for option in CATALOGUE.options
        if option.help and option.goes_with_gain == goes_with_gain
    ]

    def keys(**texts: str | None) -> Json:
        return _given(
            **{option.name: _as_in_a_plan(option, texts[option.name]) for option in options}
        )

    vars(keys)["__signature__"] = inspect.Signature(
        [_option_parameter(option, panel) for option in options]
    )
    return keys


def _option_parameter(option: Option[Any], panel: str) -> inspect.Parameter:
    flag = typer.Option(
        f"--{option.name.replace('_', '-')}",
        *option.other_flags,
        help=option.help,
        metavar=option.metavar,
        show_default=option.default or option.assumed or False,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[str | None, flag],
    )


def _as_in_a_plan(option: Option[Any], text: str | None) -> Decimal | str | list[str] | None:
    if option.notation == "number":
        return _as_decimal(text)
    if option.notation in ("counts", "counts or nulls"):
        return listed(text)
    return text


@takes(options=_option_flags(goes_with_gain=True, panel=_GAIN_PANEL))
def gain_keys(
    life_ratio: Annotated[
        str | None, _gain_flag("The candidate's life over the baseline's.", "NUMBER")
    ] = None,
    shape: Annotated[str | None, _gain_flag("The Weibull shape of both groups.", "NUMBER")] = None,
    scale: Annotated[str | None, _gain_flag("The baseline's Weibull scale.", "AGE")] = None,
    b10: Annotated[
        str | None, _gain_flag("Or the age by which a tenth of it fails.", "AGE")
    ] = None,
    against: Annotated[
        str | None,
        _gain_flag("Instead of a life ratio: ph:3, lehmann:3, or norm(9,2):norm(10,2).", "TEXT"),
    ] = None,
    margin: Annotated[
        str | None, _gain_flag("The life ratio to beat: 0.8 is at most a fifth worse.", "NUMBER")
    ] = None,
    *,
    options: Json,
) -> Json:
    numbers = _given(life_ratio=life_ratio, shape=shape, scale=scale, margin=margin)
    keys = {key: _as_decimal(text) for key, text in numbers.items()}
    if b10 is not None:
        if scale is not None or shape is None:
            raise UserError("--b10 needs --shape, and takes the place of --scale")
        keys["scale"] = Decimal(f"{scale_from_b10(b10, shape):.6g}")
    return keys | _given(against=against) | options


@takes(options=_option_flags(goes_with_gain=False, panel=_TEST_PANEL), gain=gain_keys)
def test_keys(
    r: Annotated[int | None, _test_flag("The most candidate failures to wait for.")] = None,
    alpha: Annotated[str | None, _test_flag("The level of the test.", "0.05", "NUMBER")] = None,
    spending: Annotated[
        str | None, _test_flag(f"One of {', '.join(SPENDINGS)}, or r shares such as 2,1,1.", "best")
    ] = None,
    sides: Annotated[int | None, _test_flag("2 also looks for a worse candidate.", "1")] = None,
    *,
    options: Json,
    gain: Json,
) -> Json:
    shares = spending_of(spending) if spending else spending
    return gain | options | _given(alpha=_as_decimal(alpha), r=r, spending=shares, sides=sides)


def _estimate_flag(meaning: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="How much longer?")


def estimate_keys(
    confidence: Annotated[
        str | None, _estimate_flag("Bound the shift and the ratio in life.", metavar="0.95")
    ] = None,
    interval: Annotated[bool, _estimate_flag("From above too.", "--interval")] = False,
    within: Annotated[int | None, _estimate_flag("Within this many candidate failures.")] = None,
    lower: Annotated[str | None, _estimate_flag("Your own Y(j) - X(i).", metavar="J,I")] = None,
    upper: Annotated[str | None, _estimate_flag("Likewise, from above.", metavar="J,I")] = None,
) -> Json | None:
    pairs = _given(lower=listed(lower), upper=listed(upper))
    sides = 2 if interval else None
    keys = _given(confidence=_as_decimal(confidence), sides=sides, within=within) | pairs
    return keys or None


@takes(test=test_keys, estimate=estimate_keys)
def question(
    *,
    plan: Annotated[
        Path | None, _test_flag("A plan, instead of the flags below.", metavar="FILE")
    ] = None,
    baseline: Annotated[str | None, _test_flag("The group to outlast.", metavar="GROUP")] = None,
    candidate: Annotated[
        list[str] | None,
        _test_flag("The other group. Repeat it for several, in order.", metavar="GROUP"),
    ] = None,
    statistic: Annotated[str | None, _test_flag("See `precede design`.", "wilcoxon-min")] = None,
    test: Json,
    ties: Annotated[str | None, _test_flag("Or baseline-first.", "conservative")] = None,
    decide: Annotated[str | None, _test_flag("Or y-failure.", "anticipative")] = None,
    max_age: Annotated[Decimal | None, _age_flag("End the test at this age.")] = None,
    resolution: Annotated[Decimal | None, _age_flag("Ages are rounded to this.")] = None,
    age_unit: Annotated[
        str | None, _test_flag("The unit that the ages are in.", "from the heading")
    ] = None,
    estimate: Json | None,
) -> AnalysisRequest:
    fields = _given(max_age=max_age, resolution=resolution, age_unit=age_unit, estimate=estimate)
    test |= _given(statistic=statistic, ties=ties, decide=decide)
    return AnalysisRequest(
        read_plan(plan) if plan else None, baseline, candidate or (), test, fields
    )
