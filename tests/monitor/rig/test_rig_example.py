"""The example in the rig client's docstring."""

import doctest

from monitor.rig import client


def test_the_example_runs_without_a_broker():
    failed, attempted = doctest.testmod(client)
    assert attempted and not failed
