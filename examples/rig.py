"""A rig in Python: it checks its units, reports through the rig client, and obeys "stop".

    precede start examples/fluid.toml && python examples/rig.py [mqtt://HOST:PORT]

The lives are Nelson's (1982) minutes to breakdown of an insulating fluid.
"""

import logging
import sys
import time

from monitor.rig import Rig

LIVES = {
    "old": [0.49, 0.64, 0.82, 0.93, 1.08, 1.99, 2.06, 2.15, 2.57, 4.75],
    "new": [1.34, 1.49, 1.56, 2.10, 2.12, 3.83, 3.97, 5.13, 7.21, 8.71],
}


def has_failed(group, number, age):
    """On a real rig, read a sensor."""
    return LIVES[group][number] <= age


def power_down(decision):
    print(f"stop at {decision['age']} min: {decision['reason']}")


logging.basicConfig()  # the client logs why its messages are not getting through
broker = sys.argv[1] if len(sys.argv) > 1 else "mqtt://127.0.0.1:1883"
running = [(group, number) for group in LIVES for number in range(10)]

with Rig("fluid", "rig-1", broker, on_stop=power_down) as rig:
    for step in range(1, 1000):
        age = step / 100
        failed = [unit for unit in running if has_failed(*unit, age)]
        running = [unit for unit in running if unit not in failed]
        if failed:  # together, since each message says that the other units still work
            rig.send(
                {"type": "failure", "group": group, "unit": f"{group}-{number + 1}", "age": age}
                for group, number in failed
            )
        else:
            rig.alive(age)
        time.sleep(0.01)
        if rig.stopped or not running:
            break
    if not rig.wait_for_stop(30):
        sys.exit(f"no stop has come: {rig.trouble}")
