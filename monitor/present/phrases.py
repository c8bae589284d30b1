"""Figures, designs and verdicts in a few words, for pages and commands alike."""

from collections.abc import Mapping
from decimal import Decimal

from monitor.common.codec import Json
from monitor.schema.payloads import CandidateStatus, Decision, Summary


def figure(value: float, digits: int = 3) -> str:
    """To that many digits, and never with an exponent."""
    rounded = Decimal(f"{float(value):#.{digits}g}")
    return f"{rounded:,f}"


def per_group(counts: Mapping[str, object]) -> str:
    return ", ".join(f"{group} {count}" for group, count in counts.items())


def test_line(design: Json) -> str:
    """A stored design in a few words."""
    spending = ""
    has_spending = design.get("spending") not in (None, "preset", "optimal")
    # Spending is worth naming only if some stage before the last can reject.
    if has_spending and any(design["critical"][:-1]):
        spending = f" with {design['spending']} spending"
    return f"{design['statistic']}{spending}, size {size_of(design)}"


def size_of(result: Decision | Json) -> str:
    """The size of a decision or of a stored design, with its precision if it was simulated."""
    if result.get("size_is_bound"):
        return f"at most {result['size']:g}"
    if not (simulation := result.get("simulation")):
        return f"{result['size']:.4f}"
    return (
        f"{result['size']:.4f} (simulated in {simulation['runs']:,} runs with seed "
        f"{simulation['seed']}, within {result['size_error']:.1g})"
    )


def estimate_line(estimate: Json, age_unit: str) -> str:
    parts = []
    for name, word in (("lower", "at least"), ("upper", "at most")):
        bound = estimate[name]
        if not bound:
            continue
        if bound["shift"] is None:
            parts.append(f"the {name} bound waits for failures {bound['j']} and {bound['i']}")
        else:
            ratio = f", or {bound['ratio']:.4g} times as long" if bound["ratio"] is not None else ""
            shift = f"{bound['shift']} {age_unit}".rstrip()
            parts.append(f"{word} {shift} longer{ratio}")
    return f"{'; '.join(parts)} (confidence {estimate['confidence']:.4f})"


def advice_line(advice: Json, age_unit: str) -> str:
    chance = f"{advice['conditional_power']:.0%}"
    if advice["at_most"]:
        chance = f"at most {chance}"
    elif advice["simulation"]:
        chance = f"about {chance}"
    text = f"if {advice['against']} is true, {chance} to reject"
    if advice["time_to_go"] is not None:
        time_to_go = f"{figure(advice['time_to_go'])} {age_unit}".rstrip()
        text += f", and {time_to_go} to go"
    return f"{text} (this does not change the rule)"


def candidate_line(candidate: CandidateStatus, age_unit: str) -> str:
    if candidate["state"] == "running":
        return f"running, with evidence {candidate['evidence']:.2g}"
    fate = {"better": "won", "worse": "out, and worse", "out": "out"}[candidate["state"]]
    return f"{fate} at {candidate['age']} {age_unit}".rstrip()


def headline(experiment: Summary) -> str:
    decision = experiment["decision"]
    if experiment["state"] == "running":
        return "running, stop WITHDRAWN" if decision else "running"
    assert decision is not None, "only a decision stops an experiment"
    text = f"stop, {decision['verdict']} at {decision['age']} {experiment['age_unit']}".rstrip()
    if experiment.get("stop_withheld"):
        text += ", from a backup and not confirmed"
    if experiment["state"] == "archived":
        text += " (archived)"
    return text


def weibull_table(comparison: Json, age_unit: str) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows, from the comparison's JSON."""
    unit = f" ({age_unit})" if age_unit else ""

    def brief(value: float) -> str:
        return figure(value) if 1e-4 <= value < 1e8 else f"{value:.2e}"

    def with_bounds(fit: Json | None, key: str) -> str:
        if fit is None:
            return "-"
        lower, upper = fit[f"{key}_bounds"]
        bounds = f" ({brief(lower)} to {brief(upper)})" if lower and upper else ""
        return brief(fit[key]) + bounds

    rows = [
        [
            name,
            f"{comparison['failures'][name]:,} of {comparison['units'][name]:,}",
            *(with_bounds(fit, key) for key in ("shape", "scale", "b10")),
        ]
        for name, fit in comparison["weibull"].items()
    ]
    return ["Group", "Failed", "Weibull shape", f"Scale{unit}", f"B10{unit}"], rows


ABOUT_THE_WEIBULL_TABLE = "In brackets are 95% bounds. B10 is the age by which a tenth fail."
