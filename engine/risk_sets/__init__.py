"""Tests that compare each failure with the units that were at risk when it came."""
