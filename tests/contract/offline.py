"""The exit codes, JSON and files of the commands that need no daemon."""

from tests.contract.facts import EXAMPLES, Commands, columns

DESIGNS = (
    "wilcoxon-min --n1 10 --n2 10 --r 6 --spending extremes --against ph:2",
    "precedence --n1 10 --n2 10 --r 4 --spending constant --sides 2",
    "kaplan-meier --n1 10 --n2 10 --r 4 --spending constant --removals 4,0,0,2",
    "optimal --n1 8 --n2 8 --against ph:6 --power 0.7",
    "sidak --n1 10 --n2 10 --rho 0.1",
    "control-quantile --n1 20 --n2 20 --quantile 0.25",
    "slivka --n1 9 --n2 9,9",
    "signed-rank-linear --n1 8 --n2 8",
    "logrank --n1 10 --n2 10 --hazard-ratio 3",
    "adaptive --n1 6 --n2 6 --life-ratio 3 --shape 2 --margin 0.8 --runs 1000",
    "wilcoxon-max --n1 10 --n2 10 --r 4 --spending constant --confidence 0.8 --interval",
)
ANALYSES = {
    "adaptive": "--statistic adaptive --against ph:4",
    "with an estimate": "--statistic tukey --confidence 0.9",
}
PLANS = {
    "plan": "--against ph:8 --power 0.7",
    "plan optimal": "--against ph:20 --power 0.6 --n1 4 --n2 4 --statistic optimal",
    "plan for a lab": "--life-ratio 5 --shape 2 --scale 800 --age-unit h --n1 4 --n2 4 --power 0.5"
    " --rigs 2 --inspect-every 24 --withdrawals 0.05 --statistic adaptive",
    "plan pairs": "--pairs 8 --rigs 2",
}


def observe(folder):
    commands = Commands(folder)
    for asked in DESIGNS:
        words = asked.split()
        commands.run(f"design {words[0]}", "design", "--statistic", *words, "--json")
    fluid = EXAMPLES / "fluid.csv"
    commands.run("analyze", "analyze", fluid, "--plan", EXAMPLES / "fluid.toml", "--json")
    for label, asked in ANALYSES.items():
        commands.run(
            f"analyze {label}", "analyze", fluid, "--baseline=old", *asked.split(), "--json"
        )
    commands.run("check", "check", EXAMPLES / "fluid.toml", "--json")
    reading = "--topic", "cycler/ch03/cycle", "--payload", '{"cycle": 1, "discharge_ah": 1.1}'
    commands.run("check a reading", "check", EXAMPLES / "battery.toml", *reading, "--json")
    for label, asked in PLANS.items():
        written = folder / f"{label.replace(' ', '-')}.toml"
        commands.run(label, "plan", *asked.split(), "--output", written, "--json")
    commands.run("an unknown flag", "design", "--colour")
    commands.run("a missing file", "check", folder / "missing.toml")
    commands.run("an impossible design", "design", "--statistic", "rosenbaum", "--n1=1", "--n2=1")
    yield from commands.facts
    yield from columns("labels", (folder / "plan-for-a-lab.labels.csv").read_text())
