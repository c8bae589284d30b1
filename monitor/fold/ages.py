"""When two ages count as one, and what a reported age proves.

Ages are stored as they were sent. They are rounded here, before they are compared, so that an
order is never read from digits that nobody measured. Rounding can only turn an order into a tie.
"""

from decimal import ROUND_HALF_UP, Context, Decimal

from engine.core.lives import START, Bound

EXACT = Context(prec=1_000)
"""Enough digits for any sum of two ages."""

DIGITS = 9
"""Later digits are taken for floating-point noise, as from subtracting a spreadsheet's dates."""
_SIGNIFICANT = Context(prec=DIGITS)


def without_noise(age: Decimal) -> Decimal:
    """To `DIGITS` significant digits, though a large count keeps all of its whole part."""
    rounded = _SIGNIFICANT.plus(age) if age.adjusted() < DIGITS else age.to_integral_value()
    return age if rounded == age else _plain(rounded)


class Ages:
    def __init__(self, resolution: Decimal | None) -> None:
        self._step = resolution
        self._last_sent = self._last_measured = START.age

    def measured(self, age: Decimal) -> Decimal:
        if age is not self._last_sent:  # each event's age is asked for several times in a row
            self._last_sent, self._last_measured = age, without_noise(age)
        return self._last_measured

    def of_failure(self, age: Decimal) -> Decimal:
        """With a resolution, the nearest multiple of it."""
        age = self.measured(age)
        if not self._step or not EXACT.remainder(age, self._step):
            return age
        steps = EXACT.divide(age, self._step).to_integral_value(ROUND_HALF_UP)
        return _plain(EXACT.multiply(steps, self._step))

    def is_well_before(self, age: Decimal, other: Decimal) -> bool:
        """Whether it is lower than a measured age, by more than rounding could explain."""
        return EXACT.add(self.measured(age), self._step or 0) < other

    def outlived(self, age: Decimal) -> Bound:
        """The earliest end of a unit that was seen working at this age.

        With a resolution it may still fail at that same rounded age. The age is then rounded down,
        as a rig may round its failures but not its heartbeats.
        """
        age = self.measured(age)
        if self._step:
            return Bound(EXACT.subtract(age, EXACT.remainder(age, self._step)))
        return Bound(age, True)

    def outlived_by_the_rest(self, failure: Decimal) -> Bound:
        """The earliest end of the other units on a rig's clock, when one fails at this age."""
        if self._step:
            return max(START, Bound(EXACT.subtract(self.of_failure(failure), self._step), True))
        return Bound(self.measured(failure), True)


def _plain(age: Decimal) -> Decimal:
    """168, and not 168.000000 or 1.68E+2."""
    return EXACT.add(EXACT.normalize(age), START.age)  # a sum has the smaller of the exponents
