"""`adaptive`: a test on the units at risk, which keeps its power with real laboratories' data.

`evidence` explains the method. `table` holds the strategy that makes it fast, `search` tunes that
strategy to the wanted power, and `evaluation` runs the test on what is known of the units.

Nothing in it is random. A failure counts only when every unit in the comparison is known to have
reached that age, so the order in which messages arrive does not change the verdict.

- A withdrawn unit is not counted from then on, and a used unit counts from its entry age.
- If a unit comes off or enters between two inspections, or within a rounded age, that interval
  counts a baseline unit and leaves out a candidate. This never favours a claim.
- Two rigs that are inspected within a quarter of an interval of each other count as inspected
  together, and more rigs must be closer. Otherwise they are taken in the order that is worst for
  the candidate, and a claim must also hold in the order of their ends (see `claims.course_of`).
- If the groups are not inspected together, it takes that worst order wherever intervals overlap,
  and a warning gives the evidence that this cost. The size is then not proved, and
  `benchmarks/size.py` checks it.

Stored decisions are recomputed, so a change to any result needs a new `adaptive_version` in
`DecisionRules`, with the old behaviour kept as in `first_version`.
"""
