"""The statistic behind each test that runs on the two-group lattice."""

from engine.lattice.statistics import exceedances, presets
from engine.lattice.statistics.staged import STATISTICS, Optimal, Statistic

FORMULAS: dict[str, type[Statistic]] = STATISTICS | {
    "optimal": Optimal,
    "rosenbaum": presets.Rosenbaum,
    "control-median": presets.ControlQuantile,
    "control-quantile": presets.ControlQuantile,
    "joint-median": presets.JointQuantile,
    "joint-quantile": presets.JointQuantile,
    "sidak": exceedances.Sidak,
    "exceedance-max": exceedances.ExceedanceMax,
    "tukey": exceedances.Tukey,
    "haga": exceedances.Haga,
}
