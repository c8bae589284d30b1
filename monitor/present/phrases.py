"""Figures, designs and verdicts in a few words, for pages and commands alike."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from math import ceil
from typing import cast

from monitor.common.codec import Json
from monitor.schema import verdicts
from monitor.schema.payloads import CandidateStatus, Decision, LaterData, Summary


def figure(value: float, digits: int = 3) -> str:
    """To that many digits, and never with an exponent."""
    rounded = Decimal(f"{float(value):#.{digits}g}")
    return f"{rounded:,f}"


def per_group(counts: Mapping[str, object]) -> str:
    return ", ".join(f"{group} {count}" for group, count in counts.items())


def test_line(design: Json) -> str:
    """A stored design in a few words."""
    return f"the {design['statistic']} test; chance of a false claim {false_claim(design)}"


def false_claim(result: Json) -> str:
    """Its chance, as a stored design promises. The exact size is for the statistician."""
    return f"at most {verdicts.percent(result['alpha'])}"


def technical_line(design: Json) -> str:
    """The same as `test_line`, for a statistician."""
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


def chance(share: float) -> str:
    """In whole percents, and never 0 or 100 unless it is certain."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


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


def advice_line(advice: Json, plan: Json) -> str:
    family, _, strength = advice["against"].partition(":")
    gain = "the planned gain is real"
    if ratio := plan["test"].get("life_ratio"):
        gain = f"the candidate really lasts {ratio} times as long"
    elif family == "ph":
        gain = f"the baseline really fails at {float(strength):.3g} times the candidate's rate"
    about = "at most " if advice["at_most"] else "about "
    share = chance(advice["conditional_power"])
    text = f"if {gain}, the chance of showing it is {about if share[0].isdigit() else ''}{share}"
    left, every = advice["time_to_go"], plan.get("inspect_every")
    if left and every:  # nothing is learnt between rounds
        rounds = ceil(float(left) / float(every))
        text += ", probably " + (
            "at the next round" if rounds == 1 else f"in about {rounds} rounds"
        )
    elif left:  # none is left if it is only a rig that is awaited
        text += f", with about {figure(left, 2)} {plan['age_unit']}".rstrip() + " to go"
    return text


def candidate_line(candidate: CandidateStatus, age_unit: str) -> str:
    if candidate["state"] == "running":
        return "still in the running"
    fate = {"better": "lasts longer", "worse": "fails sooner", "out": "no gain shown"}
    return f"{fate[candidate['state']]}, settled at {candidate['age']} {age_unit}".rstrip()


def candidate_lines(experiment: Summary, names: Sequence[str]) -> dict[str, str]:
    """What became of each of several candidates, if the test judges them one by one."""
    if states := experiment.get("candidates"):
        return {name: candidate_line(own, experiment["age_unit"]) for name, own in states.items()}
    decision = experiment["decision"]
    if not decision or "winners" not in decision or decision["action"] != "stop":
        return {}
    fates = dict.fromkeys(names, "no gain shown")
    fates |= dict.fromkeys(decision.get("undecided", ()), "the data cannot decide")
    return fates | dict.fromkeys(decision["winners"], "lasts longer")


def stop_line(decision: Decision | Json) -> str:
    """A decision to stop, as every page, command and notification puts it."""
    verdict = decision["verdict"]
    if "aborted" in decision["causes"]:
        return "Stop: aborted"
    claim = verdicts.claim_in(decision["reason"] or "") if verdict == "reject" else ""
    return f"Stop: {claim or verdicts.VERDICTS[str(verdict)]}"


def grounds(decision: Decision) -> str:
    """Its reason, without the claim that `stop_line` has made."""
    reason = decision["reason"] or ""
    return verdicts.without_claim(reason) if decision["verdict"] == "reject" else reason


def as_of_today(experiment: Summary) -> Decision | None:
    """Its decision, with today's figures in the place of any that the data no longer give."""
    decision, figures = experiment["decision"], experiment.get("restated")
    return cast(Decision, {**decision, **figures}) if decision and figures else decision


def original_grounds(experiment: Summary) -> str | None:
    """The grounds of a stop as it was made, if today's read differently."""
    decision, today = experiment["decision"], as_of_today(experiment)
    if decision is None or today is None or str(decision["reason"]).endswith(str(today["reason"])):
        return None
    return grounds(decision)


def alerts_at_the_decision(experiment: Summary) -> str | None:
    kinds = experiment["decision"]["open_alerts"] if experiment["decision"] else []
    if not kinds:
        return None
    text = f"It was decided with alerts open: {', '.join(kinds).replace('_', ' ')}."
    if any(alert["kind"] in kinds for alert in experiment["alerts"]):
        return text
    return f"{text} They have since been cleared."


def not_signed(later: LaterData) -> str:
    """What a signature does not cover."""
    counts = {"failure": later["failures"], "withdrawal": later["withdrawals"]}
    endings = [f"{n} more {noun}{'s' if n > 1 else ''}" for noun, n in counts.items() if n]
    return (
        f"Since then the rigs have reported {' and '.join(endings) or 'other ages'}, which the "
        "signature does not cover."
    )


def headline(experiment: Summary) -> str:
    decision = experiment["decision"]
    if experiment["state"] == "running":
        return "Keep testing: the stop is WITHDRAWN" if decision else "Keep testing"
    assert decision is not None, "only a decision stops an experiment"
    text = stop_line(decision)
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


ABOUT_THE_WEIBULL_TABLE = (
    "In brackets are 95% bounds. B10 is the age by which a tenth fail. The table fits each group "
    "its own shape, and the life ratio fits one shape to both, so they can differ."
)
