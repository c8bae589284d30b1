"""From what an engineer wants to detect, and the lab that is to hand, to ranked designs.

`requirements` holds the question, `choices` finds the design for given sizes, `sizes` searches over
those, and `ranking` adds other tests for comparison.
"""
