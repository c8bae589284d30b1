"""Seeded damage to good inputs. `FUZZ=30` in the environment makes thirty times as many cases."""

import json
import os
import random
from copy import deepcopy

from tests.support.samples import OVENS, about, alive, asking, failure, mapped, plan, progressive

EFFORT = int(os.environ.get("FUZZ", "1"))

_NUMBERS = [0, -0.0, 1, -1, 2, 3, 0.5, 1e-9, 1e-320, 1e18, 1e300, 2**31, 2**53 + 1, 10**400]
_TEXTS = [
    "",
    " ",
    "\x00",
    "\n",
    "\ud800",
    "😀" * 101,
    "a/#+",
    "%s{0}{unit",
    "<b>",
    "../..",
    "x" * 999,
]
_WORDS = ["old", "A1", "oven-1", "alive", "difference", "optimal", "sidak", "logrank", "ph:0", "0%"]
_OTHERS = [None, True, float("nan"), float("inf"), [], {}, [[]], [None], {"": {}}, [1, "a"]]
ODD = [*_NUMBERS, *_TEXTS, *_WORDS, *_OTHERS]
_BYTES = [
    b"\x00",
    b"\xff\xfe",
    b'"',
    b",",
    b";",
    b"\n",
    b"\r",
    b"[",
    b"{",
    b"-",
    b"e999",
    b"9" * 50,
]

EVENTS = [
    failure("A1", 1.5, after=1, seq=1),
    about("withdrawal", "B1", 2, seq=2),
    [alive(3, seq=3), about("alive", "B2", 3), failure("A2", 3)],
    {"type": "difference", "pair": 1, "value": -2},
]
PLANS = [
    plan(rigs=OVENS, max_age=100, resolution=0.5, silent_after=5, title="T", clock="rig"),
    plan(test={"spending": [0.01, 0.04], "r": 2, "sides": 2, "ties": "conservative"}),
    progressive(),
    mapped(topic="cell/{unit}", age="n", value="v.x", fails_below="80%", hold=2),
    asking("sidak", {"old": 6, "new": 6}, {"rho": 0.2}),
    asking("logrank", {"old": 6, "new": 6}, {"hazard_ratio": 3}),
    asking("slivka", {"old": 12, "new": 12, "newer": 12}),
]
ACTIONS = [
    {"by": "dana", "reason": "why"} | action
    for action in (
        {"action": "enter", "event": failure("A3", 2), "vouch": True},
        {"action": "correct", "unit": "A1", "group": "old", "age": 2},
        {"action": "void", "unit": "A2"},
        {"action": "resolve", "unit": "A1", "age": 1.5},
        {"action": "waive", "rig": "rig"},
        {"action": "acknowledge"},
        {"action": "difference", "pair": 1, "value": 2},
        {"action": "sign-off", "revision": 1},
    )
]


def _places(value):
    if isinstance(value, dict | list):
        for key in list(value if isinstance(value, dict) else range(len(value))):
            yield value, key
            yield from _places(value[key])


def altered(rng, document):
    """With a value or two replaced, removed, doubled or put under another key."""
    root = [deepcopy(document)]
    for _ in range(rng.choice([1, 1, 2])):
        (holder, key), choice = rng.choice(list(_places(root))), rng.random()
        if choice < 0.75 or holder is root:
            holder[key] = deepcopy(rng.choice(ODD))
        elif choice < 0.9:
            del holder[key]
        elif isinstance(holder, list):
            holder.append(deepcopy(holder[key]))
        else:
            holder[rng.choice(_TEXTS + _WORDS)] = holder.pop(key)
    return root[0]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 2, 5])):
        start, other = (rng.randrange(len(data) + 1) for _ in range(2))
        choices = [b"", rng.randbytes(1), rng.choice(_BYTES), data[other : other + 20]]
        data[start : start + rng.choice([0, 1, 1, 8])] = rng.choice(choices)
    return bytes(data)


def cases(seeds, count):
    """From bytes, damaged bytes. From a document, mostly altered JSON."""
    rng = random.Random(count)
    for _ in range(count * EFFORT):
        seed = rng.choice(seeds)
        if isinstance(seed, bytes):
            yield damaged(rng, seed)
        elif rng.random() < 0.2:
            yield damaged(rng, json.dumps(seed).encode())
        else:
            yield json.dumps(altered(rng, seed)).encode()
