"""Tests of two groups that depend only on the order of failure, which is a path on a lattice."""
