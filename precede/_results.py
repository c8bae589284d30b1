"""What every result can do: print itself, show itself in a notebook, and become JSON."""

import json
from abc import ABC, abstractmethod
from typing import Any

from monitor.common import codec
from monitor.present import documents
from monitor.present.documents import Block, Figures, Lines
from precede._flags import as_keywords, plain_errors


def plain(value: Any) -> Any:
    """As an ordinary JSON parser would give it, with floats in the place of decimals."""
    return json.loads(codec.dumps(value))


class Result(ABC):
    @abstractmethod
    def _blocks(self) -> list[Block]: ...

    @abstractmethod
    def _as_json(self) -> dict[str, Any]: ...

    def _figures(self) -> list[Figures]:
        """Those that are slow to draw, and so are left out of text."""
        return []

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        with plain_errors():
            found: dict[str, Any] = plain(self._as_json())
        return found

    def _in_pythons_words(self) -> list[Block]:
        return [
            block._replace(lines=[*map(as_keywords, block.lines)])
            if isinstance(block, Lines)
            else block
            for block in self._blocks()
        ]

    def __repr__(self) -> str:
        return documents.as_text(self._in_pythons_words())

    def _repr_html_(self) -> str:
        return str(documents.as_html([*self._in_pythons_words(), *self._figures()]))
