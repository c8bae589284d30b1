"""Finding the numbers in the source, and changing one."""

import ast
import re
from decimal import Decimal
from typing import NamedTuple

FOLDERS = ("engine", "monitor/fold", "monitor/readings")
NUMERAL = re.compile(r"\d+(\.\d+)?")
ROUNDING = re.compile(rb'f"{.*:\.(\d+)[efg]}"')
"""A text that is only one rounded number, which may be read again."""


class Literal(NamedTuple):
    path: str
    owner: str
    """The function that it is in, or the name that it is given."""
    value: int | float | str
    start: int
    end: int
    """Its place in the file's bytes."""

    @property
    def name(self):
        return f"{self.path} {self.owner} {self.value}"

    def moved(self, sign):
        """By a tenth, and a whole number by at least 1."""
        if isinstance(self.value, int):
            return self.value + sign * max(self.value // 10, 1)
        moved = Decimal(str(self.value)) * (10 + sign) / 10
        return type(self.value)(moved)

    def changed(self, source, value):
        return source[: self.start] + repr(value).encode() + source[self.end :]


def literals(root):
    for path in sorted(path for folder in FOLDERS for path in (root / folder).rglob("*.py")):
        source = path.read_bytes()
        finder = _Finder(path.relative_to(root).as_posix(), source)
        finder.visit(ast.parse(source))
        yield from finder.found


class _Finder(ast.NodeVisitor):
    """It passes over the sizes of caches. It takes a 0, 1 or 2 for mere arithmetic, unless that has
    a name or is a 2 that bounds something."""

    def __init__(self, path, source):
        self.found = []
        self._path = path
        self._source = source
        self._owners = []
        self._line_starts = [0, *(match.end() for match in re.finditer(b"\n", source))]

    def _span(self, node):
        start = self._line_starts[node.lineno - 1] + node.col_offset
        return start, self._line_starts[node.end_lineno - 1] + node.end_col_offset

    def _add(self, value, start, end):
        self.found.append(Literal(self._path, ".".join(self._owners), value, start, end))

    def _visit_inside(self, owner, node):
        self._owners.append(owner)
        self.generic_visit(node)
        self._owners.pop()

    def visit_FunctionDef(self, node):
        self._visit_inside(node.name, node)

    visit_ClassDef = visit_FunctionDef

    def visit_Assign(self, node):
        if self._owners:
            self.generic_visit(node)
            return
        self._owners.append(ast.unparse(node.targets[0]))
        self._visit_choice(node.value)
        self._owners.pop()

    def visit_Call(self, node):
        called = ast.unparse(node.func)
        if called in ("min", "max"):
            for argument in node.args:
                self._visit_choice(argument, plain=(0, 1))
        elif called != "lru_cache":
            self.generic_visit(node)

    def visit_JoinedStr(self, node):
        start, end = self._span(node)
        if rounding := ROUNDING.fullmatch(self._source, start, end):
            self._add(int(rounding[1]), *rounding.span(1))

    def visit_Constant(self, node):
        self._visit_choice(node, plain=(0, 1, 2, "0", "1"))

    def _visit_choice(self, node, plain=()):
        if not isinstance(node, ast.Constant):
            self.visit(node)
            return
        is_numeral = isinstance(node.value, str) and NUMERAL.fullmatch(node.value)
        if (is_numeral or type(node.value) in (int, float)) and node.value not in plain:
            self._add(node.value, *self._span(node))
