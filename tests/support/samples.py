"""Plans and events that many tests use."""

from tests.support.reference import FLUID_BASELINE, FLUID_CANDIDATE

OVENS = {"oven-1": {"old": 5, "new": 5}, "oven-2": {"old": 5, "new": 5}}


def plan(name="fluid", test=(), **changes):
    """Rejects if five old units fail before the first new one (Table 12 of the paper)."""
    usual = {"statistic": "wilcoxon-min", "r": 6, "alpha": 0.05, "spending": "extremes"}
    return {
        "id": name,
        "age_unit": "h",
        "baseline": "old",
        "groups": {"old": 10, "new": 10},
        "test": usual | dict(test),
    } | changes


def asking(statistic, groups, test=(), **changes):
    """For a test that has no stages."""
    asked = {"statistic": statistic, "alpha": 0.05} | dict(test)
    return plan(groups=groups, **changes) | {"test": asked}


def progressive(name="fluid", test=(), **changes):
    """The scheme of the worked example in Balakrishnan's slides."""
    scheme = {"removals": [4, 0, 0, 2], "spending": "constant"} | dict(test)
    groups = {"old": 10, "new": [f"B{k}" for k in range(1, 11)]}
    return asking("kaplan-meier", groups, scheme, name=name) | changes


def mapped(**source):
    """Rejects if all three old units fail before any new one: 1 in 20."""
    groups = {"old": ["A1", "A2", "A3"], "new": ["B1", "B2", "B3"]}
    test = {"statistic": "precedence", "r": 1, "spending": "final"}
    return plan(test=test, groups=groups, readings=[source])


def about(kind, unit, age, **more):
    """Units called A1, A2 ... are old, and the others new."""
    group = "old" if unit.startswith("A") else "new"
    return {"type": kind, "group": group, "unit": unit, "age": age} | more


def failure(unit, age, **more):
    return about("failure", unit, age, **more)


def alive(age, **more):
    return {"type": "alive", "age": age} | more


FLUID = sorted(
    (
        failure(f"{letter}{number}", float(age))
        for letter, ages in (("A", FLUID_BASELINE), ("B", FLUID_CANDIDATE))
        for number, age in enumerate(ages, 1)
    ),
    key=lambda event: event["age"],
)


CELL = {"topic": "cell/{unit}", "age": "n", "value": "ah", "fails_below": "80%", "hold": 2}


STATE = {
    "topic": "{unit}/state",
    "age_topic": "hours",
    "fails_when": "FAIL",
    "works_when": "RUN",
    "on_change": True,
}


def cycles(lab, unit, *capacities, start=1, **flags):
    payloads = ({"n": n, "ah": ah} for n, ah in enumerate(capacities, start))
    lab.publish(f"cell/{unit}", *payloads, **flags)


EVENTS, RECEIPTS = "precede/fluid/events/rig", "precede/fluid/receipts/rig"


STATUS, DECISION = "precede/fluid/status", "precede/fluid/decision"
