"""The parts of a running daemon, wired together, and the upkeep of its database.

`Parts` last as long as the process. `Serving` is made each time that this daemon comes to serve its
experiments, and `Role` knows whether it does now. `Service` is what the web server calls, with
`Starter` and `Health` behind it. `maintenance` and `copying` run while no daemon serves.
"""
