"""A stateful, seeded model of a lab, with true lives and the mistakes that labs make.

`lab.py` draws the true lives and knows their verdict. `stories.py` has the ways in which a lab
reports them, `mistakes.py` what goes wrong with events, and `rounds.py` what goes wrong with
inspection rounds. `bench.py` plays a story to the real recorder on a real database, and judges
every stop. `twin.py` compares the end of it with an experiment that was told only the truth.
`runs.py` does all that for many seeds.
"""
