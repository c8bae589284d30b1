"""The rig client: report events so that none is lost, and hear "stop".

    from monitor.rig import Rig

    with Rig("fluid", "rig-1", on_stop=power_down) as rig:
        rig.failure("old", "A3", 0.49)
        rig.alive(1.2)

The names here are public. The modules behind them may change: `client` is what a rig's program
calls, `spool` keeps its messages on disk, and `courier` delivers them over a `link` to the broker.
They run on small computers, so none may import the engine or the daemon's large libraries.
"""

from monitor.rig.client import Rig
from monitor.rig.spool import RigError

__all__ = ["Rig", "RigError"]
