"""The family of the logrank test."""

from engine.core.family import Definition, Family
from engine.core.shared_options import HAZARD_RATIO
from engine.risk_sets.logrank import LogrankDesign

LOGRANK = Family(
    name="logrank",
    title="The familiar test",
    method="It is a logrank test in a form that may be looked at after every failure: it stops "
    "when the likelihood of a gain is high enough.",
    tests={
        "logrank": Definition(
            about="valid whenever you look, but slower", options=(HAZARD_RATIO,), two_sided=True
        )
    },
    design=LogrankDesign,
    may_stop_at_r=True,
    accepts_unknown_order=True,
)
