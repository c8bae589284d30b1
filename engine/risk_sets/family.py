"""The family of the logrank test."""

from engine.core.family import Definition, Family
from engine.core.shared_options import HAZARD_RATIO
from engine.risk_sets.logrank import LogrankDesign

LOGRANK = Family(
    name="logrank",
    tests={"logrank": Definition(options=(HAZARD_RATIO,), two_sided=True)},
    design=LogrankDesign,
    may_stop_at_r=True,
    accepts_unknown_order=True,
)
