"""`optimal`: boundaries for rejecting and for giving up, searched to save rig time.

The search only proposes. A rule's size is then counted exactly, and holds for any lives.

The rule is monotone, so it runs like any other on the lattice. A plan either states the gain and
the power, and the search runs when it starts, or holds the two lists of bounds, as those from
`precede plan` do. `audit verify` counts the frozen rule's size again, and does not repeat the
search.
"""
