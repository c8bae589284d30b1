"""The options that steer the search."""

from engine.core.options import ChoiceOption, NumberOption

USUAL_POWER = "0.8"

POWER = NumberOption(
    name="power",
    help="The wanted chance of detecting it.",
    assumed=USUAL_POWER,
    goes_with_gain=True,
    position=6,
)

MINIMISE = ChoiceOption(
    name="minimise",
    help="What optimal saves.",
    choices=("time", "units"),
    assumed="time",
    metavar="time|units",
    other_flags=("--minimize",),
    goes_with_gain=True,
    position=7,
)
