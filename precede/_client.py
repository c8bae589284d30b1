"""`precede.Client`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path, PurePath
from typing import Any

from monitor.cli import client
from monitor.cli.options import load_settings, person, read_plan
from monitor.common import codec
from monitor.offline.findings import Findings
from monitor.offline.study import AnalysisRequest, Study
from monitor.schema.payloads import Details, Summary, UnitStatus
from monitor.tables.model import Hints
from precede._analysis import Analysis
from precede._designs import Plan
from precede._flags import plain_errors
from precede._results import plain


class Client:
    """A running daemon. Answers are the JSON that `docs/daemon.md` describes.

    Parameters
    ----------
    url, token, ca : str, optional
        The daemon's address, a token from `precede user token`, and a file of certificates to
        trust. Each defaults to the setting that the commands use.

    Raises
    ------
    precede.Error
        From any method, if the daemon does not answer, or refuses.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, ca: str | None = None
    ) -> None:
        with plain_errors():
            settings = load_settings(None, url=url)
            self._daemon = client.Client(
                settings.daemon_url, token or settings.token, ca or settings.ca
            )

    def __repr__(self) -> str:
        return f"precede.Client({self._daemon.url!r})"

    def _call(self, experiment: str | None, rest: str = "", body: Any = None, **query: Any) -> Any:
        with plain_errors():
            path = "/api/experiments" if experiment is None else client.experiment_path(experiment)
            return plain(self._daemon.call(path + rest, body, **query))

    def start(
        self,
        plan: Plan | Mapping[str, Any] | str | PathLike[str],
        by: str | None = None,
        replace: bool = False,
        seen: str | None = None,
    ) -> Details:
        """Start an experiment, from what `precede.plan` gave, a dictionary, or a plan's file."""
        with plain_errors():
            if isinstance(plan, str | PathLike):
                plan = read_plan(Path(plan)).to_dict()
            document, by = plan.document if isinstance(plan, Plan) else dict(plan), person(by)
        started: Details = self._call(None, body=document, by=by, replace=replace, seen=seen)
        return started

    def experiments(self, archived: bool = False) -> list[Summary]:
        found: list[Summary] = self._call(None, archived=archived)
        return found

    def status(self, experiment: str) -> Details:
        """Its `state`, `failures`, `waiting_for`, `alerts`, `decision` and more."""
        found: Details = self._call(experiment)
        return found

    def units(self, experiment: str) -> list[UnitStatus]:
        found: list[UnitStatus] = self._call(experiment, "/units")
        return found

    def act(
        self, experiment: str, action: str, reason: str, by: str | None = None, **fields: Any
    ) -> Details:
        """Take one of the actions in `docs/records.md`, such as "enter" or "correct"."""
        with plain_errors():
            body = {"action": action, "reason": reason, "by": person(by), **fields}
        found: Details = self._call(experiment, "/actions", body)
        return found

    def analyze(self, experiment: str) -> Analysis:
        """Its data so far, as `precede.analyze` would give them from its export."""
        with plain_errors():
            export = self._daemon.call(
                f"{client.experiment_path(experiment)}/export", format="json"
            )
            content = codec.dumps(export).encode()
            study = Study(PurePath(experiment), content, Hints(), AnalysisRequest(), running=False)
            return Analysis(Findings(study))
