"""precede from Python: analyse a file, plan a test, or talk to a running daemon.

    import precede

    result = precede.analyze("lives.csv", baseline="old")
    print(result)

`docs/python.md` describes the names here, which are the public ones. Each is loaded when it is
first used, so a rig that needs only `Rig` never loads numpy.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from precede._errors import Error

if TYPE_CHECKING:
    from monitor import __version__
    from monitor.rig import Rig, RigError
    from precede._analysis import Analysis, analyze
    from precede._client import Client
    from precede._designs import Design, Plan, design, plan

__all__ = [
    "Analysis",
    "Client",
    "Design",
    "Error",
    "Plan",
    "Rig",
    "RigError",
    "__version__",
    "analyze",
    "design",
    "plan",
]

_HOMES = {
    "monitor": ["__version__"],
    "monitor.rig": ["Rig", "RigError"],
    "precede._analysis": ["Analysis", "analyze"],
    "precede._client": ["Client"],
    "precede._designs": ["Design", "Plan", "design", "plan"],
}


def _check_not_hidden(package: str) -> None:
    """Python looks in a script's own folder first, where a lab may well have a `monitor.py`."""
    try:
        spec = find_spec(package)
    except ValueError:  # a module that was made by hand
        return
    ours = Path(__file__).resolve().parent.with_name(package)
    if spec and spec.origin and Path(spec.origin).resolve().parent != ours:
        raise ImportError(
            f"precede needs its own package {package!r}, but Python finds {spec.origin} first. "
            "Give that file or folder another name."
        )


def __getattr__(name: str) -> Any:
    home = next((module for module, names in _HOMES.items() if name in names), None)
    if home is None:
        raise AttributeError(f"module 'precede' has no attribute {name!r}")
    _check_not_hidden("monitor")
    if not home.startswith("monitor"):
        _check_not_hidden("engine")
    globals()[name] = value = getattr(import_module(home), name)
    return value


def __dir__() -> list[str]:
    return __all__
