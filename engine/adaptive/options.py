"""The option that only this family takes."""

from engine.core.options import ChoiceOption

STRATA = ChoiceOption(
    name="strata",
    help="Compare units only within a rig, or pool them.",
    choices=("rig", "none"),
    default="rig",
    metavar="rig|none",
)
