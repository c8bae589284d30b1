"""The options that only tests on the lattice take."""

from engine.core.options import BoundaryOption, CountsOption, NumberOption

REMOVALS = CountsOption(
    name="removals",
    help="Candidates to withdraw at each failure.",
    metavar="4,0,0,2",
    each="a removal",
    why_unsuited=", whose definition needs every candidate to stay on test",
    position=1,
)

RHO = NumberOption(
    name="rho",
    help="The share that sidak skips at each end.",
    default="0",
    may_equal_low=True,
    position=2,
)

# The boundaries of a rule that also gives up, by the number of candidate failures so far.
# `engine.optimal` searches for them, and the lattice runs and stores them.
REJECT_AT = BoundaryOption(name="reject_at", help=None, goes_with_gain=True, position=8)
ACCEPT_AT = BoundaryOption(name="accept_at", help=None, goes_with_gain=True, position=9)
