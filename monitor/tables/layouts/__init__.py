"""The three shapes of table, each named as `--layout` names it.

    units      a row for each unit, or for several that are alike
    columns    a column of ages for each group
    rows       a row of ages for each group

Each has an `arrange`, which picks out the cells that describe each unit. `choice` tells which
shape a table has, and `repetition` whether its rows are repeated readings.
"""
