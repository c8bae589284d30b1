"""Figures, designs and verdicts in a few words, for pages and commands alike."""

from decimal import Decimal

from monitor.common.codec import Json


def figure(value: float, digits: int = 3) -> str:
    """To that many digits, and never with an exponent."""
    return f"{Decimal(f'{float(value):#.{digits}g}'):,f}"


def per_group(counts: Json) -> str:
    return ", ".join(f"{group} {count}" for group, count in counts.items())


def test_line(design: Json) -> str:
    """A stored design in a few words."""
    staged = design.get("spending") not in (None, "preset", "optimal") and any(
        design["critical"][:-1]
    )
    spending = f" with {design['spending']} spending" if staged else ""
    return f"{design['statistic']}{spending}, size {size_of(design)}"


def size_of(result: Json) -> str:
    if not (simulation := result.get("simulation")):
        return f"{result['size']:.4f}"
    return (
        f"{result['size']:.4f} (simulated in {simulation['runs']:,} runs with seed "
        f"{simulation['seed']}, within {result['size_error']:.1g})"
    )


def estimate_line(estimate: Json, age_unit: str) -> str:
    parts = []
    for name, word in (("lower", "at least"), ("upper", "at most")):
        if (bound := estimate[name]) and bound["shift"] is None:
            parts.append(f"the {name} bound waits for failures {bound['j']} and {bound['i']}")
        elif bound:
            ratio = f", or {bound['ratio']:.4g} times as long" if bound["ratio"] is not None else ""
            shift = f"{bound['shift']} {age_unit}".rstrip()
            parts.append(f"{word} {shift} longer{ratio}")
    return f"{'; '.join(parts)} (confidence {estimate['confidence']:.4f})"


def advice_line(advice: Json, age_unit: str) -> str:
    about = "at most " if advice["at_most"] else "about " if advice["simulation"] else ""
    time = (
        "" if advice["time_to_go"] is None else f", and {figure(advice['time_to_go'])} {age_unit}"
    )
    return (
        f"if {advice['against']} is true, {about}{advice['conditional_power']:.0%} to reject"
        f"{time and time.rstrip() + ' to go'} (this does not change the rule)"
    )


def headline(experiment: Json) -> str:
    decision = experiment["decision"]
    if experiment["state"] == "running":
        return "running, stop WITHDRAWN" if decision else "running"
    stop = f"stop, {decision['verdict']} at {decision['age']} {experiment['age_unit']}".rstrip()
    if experiment.get("stop_withheld"):
        stop += ", from a backup and not confirmed"
    return stop + (" (archived)" if experiment["state"] == "archived" else "")
