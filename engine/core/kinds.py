"""Every test by name: its family, and what it takes."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

Family = Literal["staged", "optimal", "preset", "exceedance", "groups", "pairs", "logrank"]


class Kind(NamedTuple):
    family: Family
    options: Mapping[str, str | None] = {}
    """With the default of each."""
    two_sided: bool = True
    """Whether it can also look for a worse candidate."""

    @property
    def on_lattice(self) -> bool:
        return self.family in ("staged", "optimal", "preset", "exceedance")


_PLAIN, _PROGRESSIVE = Kind("staged"), Kind("staged", {"removals": None})
_CONTROL = Kind("groups", {"quantile": "0.5"}, two_sided=False)

_SEARCH = dict.fromkeys(("power", "minimise", "reject_at", "accept_at"))

KINDS = {
    "optimal": Kind("optimal", _SEARCH, two_sided=False),
    "precedence": _PROGRESSIVE,
    "maximal": _PROGRESSIVE,
    "wilcoxon-min": _PLAIN,
    "wilcoxon-max": _PLAIN,
    "wilcoxon-expected": _PLAIN,
    "little": _PLAIN,
    "young-modified": _PLAIN,
    "wilcoxon-mixed": _PLAIN,
    "weighted": _PROGRESSIVE,
    "weighted-maximal": _PROGRESSIVE,
    "kaplan-meier": _PROGRESSIVE,
    "rosenbaum": Kind("preset"),
    "control-median": Kind("preset"),
    "control-quantile": Kind("preset", {"quantile": "0.25"}),
    "joint-median": Kind("preset"),
    "joint-quantile": Kind("preset", {"quantile": "0.25"}),
    "sidak": Kind("exceedance", {"rho": "0"}, two_sided=False),
    "exceedance-max": Kind("exceedance", {"rho": "0"}, two_sided=False),
    "tukey": Kind("exceedance"),
    "haga": Kind("exceedance"),
    "mood-brown": _CONTROL,
    "sen": _CONTROL,
    "slivka": _CONTROL,
    "chakraborti-desu": _CONTROL,
    "chakraborti-desu-ordered": _CONTROL,
    "gore-rao-sahasrabudhe": _CONTROL,
    "signed-rank-linear": Kind("pairs"),
    "signed-rank-sqrt": Kind("pairs"),
    "signed-rank-lr": Kind("pairs", {"hazard_ratio": "2", "beta": "0.2"}, two_sided=False),
    "logrank": Kind("logrank", {"hazard_ratio": "2"}),
}
