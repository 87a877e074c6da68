"""Draw true suboptimality against time for every solver, into docs/images/convergence.png."""

from benchmarks.cases import load_case
from benchmarks.measure import timed
from pmc_cvx.plots.canvas import new_figure, save_figure

PANELS = {
    "sun_penalised": ("admm", "scs", "pmlsvt"),
    "sun_constrained": ("admm", "scs", "pg", "apg"),
    "thousands": ("admm", "scs", "clarabel", "pmlsvt"),
}
SOLVERS = ("admm", "scs", "clarabel", "pmlsvt", "pg", "apg")

if __name__ == "__main__":
    figure = new_figure(12, 3.8)
    for ax, (case, solvers) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        problem, least, _ = load_case(case)
        for solver in solvers:
            history = timed(lambda: problem.solve(solver, 1e-8), 2)[0].history  # noqa: B023
            excess = (1 - least / history.objective).clip(1e-10)
            marker = "o" if len(history) < 30 else ""
            colour = f"C{SOLVERS.index(solver)}"
            ax.loglog(history.seconds, excess, marker=marker, color=colour, label=solver)
        ax.set(title=f"{case}, {problem.shape[0]} x {problem.shape[1]}", xlabel="seconds")
        ax.legend()
    figure.axes[0].set_ylabel("true suboptimality")
    save_figure(figure, "docs/images/convergence.png")
