"""`precede.analyze`."""

import warnings
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

from engine.comparison.comparison import Comparison
from monitor.cli.bundles import file_hints, question, read_data
from monitor.offline.findings import Findings
from monitor.offline.study import Study
from monitor.present import findings
from monitor.present.documents import Block
from monitor.schema.payloads import Verdict
from monitor.tables.in_memory import as_sheet
from precede._flags import as_keywords, built, check_keywords, plain_errors
from precede._results import Result


class Analysis(Result):
    """What `analyze` found.

    Attributes
    ----------
    verdict : {"reject", "not_rejected", "inconclusive"} or None
        Of the sequential test. "reject" means that it showed a difference in life, and None that
        it is still open.
    age : float
        The age by which that was certain, or else the last age in the data.
    reason : str
        The verdict as a sentence.
    """

    def __init__(self, found: Findings) -> None:
        self._found = found
        self.verdict: Verdict | None = found.decision["verdict"]
        self.age = float(found.decision["age"])
        self.reason = found.decision["reason"] or ""

    @property
    def comparison(self) -> Comparison | None:
        """The Weibull fits, the life ratio and the logrank test, computed when first asked for.

        None only for pairs that were recorded as differences.
        """
        return self._found.comparison

    def save(self, path: str | PathLike[str]) -> None:
        """Write it as one HTML page, or to a name that ends in .svg, just its plots."""
        is_svg = Path(path).suffix.lower() == ".svg"
        with plain_errors():
            (findings.write_plots if is_svg else findings.write_page)(self._found, Path(path))

    def _blocks(self) -> list[Block]:
        return findings.everything(self._found)

    def _as_json(self) -> dict[str, Any]:
        return self._found.to_dict()


def analyze(data: Any, *, running: bool = False, **flags: Any) -> Analysis:
    """Say how much longer the candidate lasts, and when a sequential test could have stopped.

    Parameters
    ----------
    data : path, DataFrame or mapping of columns
        In any layout that `precede analyze` reads.
    running : bool, default False
        Whether suspended units are still on test.
    **flags
        Those of `precede analyze`, with underscores for hyphens: `baseline`, `statistic`,
        `against`, `status_column` and so on. `plan` takes the path of a plan.

    Raises
    ------
    precede.Error
        If the data cannot be read in just one way, or the test does not suit them.

    Examples
    --------
    >>> result = analyze({"old": [11, 14, 19, 23], "new": [25, 31, 38, 40]}, baseline="old")
    >>> result.verdict, result.age
    ('reject', 23.0)
    """
    check_keywords(flags, question, file_hints)
    with plain_errors():
        asked, hints = built(question, flags), built(file_hints, flags)
        if isinstance(data, str | PathLike):
            study = Study(Path(data), read_data(Path(data)), hints, asked, running)
        else:
            study = Study(PurePath("data"), as_sheet(data), hints, asked, running)
        for warning in study.warnings:
            warnings.warn(as_keywords(warning), stacklevel=2)
        return Analysis(Findings(study))
