"""The option that only a paired test takes."""

from engine.core.options import NumberOption

BETA = NumberOption(name="beta", help="For signed-rank-lr: 1 - power.", default="0.2", position=5)
