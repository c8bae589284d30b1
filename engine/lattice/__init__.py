"""Tests of two groups that depend only on the order of failure, which is a path on a lattice.

Before the data, `design` finds the critical values, by the recursion in `boundary`. During a test
there are three ways to a verdict, and the tests check that they agree:

- `verdict` is the definition. It allows for ties, intervals and rigs that are behind.
- `simulator` judges thousands of exact orders at once, for power and time.
- `fast_path` looks a live test's usual case up in a graph that was built from `simulator`.
"""
