"""Section 6 of the paper: each algorithm, several times, on each case."""

import json
import multiprocessing
import signal
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from io import BytesIO
from pathlib import Path

import numpy as np

from iwsn.files import write_atomic
from iwsn.placement.prepare import problems
from iwsn.placement.swarms import algorithms
from iwsn.placement.swarms.evaluator import Evaluator, Weights
from iwsn.site.model import Site
from iwsn.study.cases import PUBLISHED, PUBLISHED_SUCCESS, case_site, exhaustive_optimum

FORMAT = 1
# Of each algorithm on each case.
PAPERS_RUNS, QUICK_RUNS = 10, 3


@dataclass(frozen=True)
class Settings:
    runs: int
    assignment: str
    seed: int
    weights: Weights
    parameters: algorithms.Parameters


@dataclass(frozen=True)
class Result:
    """One algorithm on one case. Success is the optimum if known, or else feasibility."""

    case: str
    algorithm: str
    fitness: list[float]
    penalties: dict[str, float]  # means
    success: float
    # As in the paper: "+" if AMPBPSO is better at 95% confidence, "-" if worse, "~" if neither.
    t_test: str
    convergence: list[float]  # the mean of the best fitness so far
    published: tuple[float, float, float]
    published_success: float | None

    @property
    def figures(self) -> tuple[float, float, float]:
        """Best, mean and SD."""
        return min(self.fitness), float(np.mean(self.fitness)), float(np.std(self.fitness, ddof=1))


@lru_cache(maxsize=1)
def _evaluator(site: Site, assignment: str, weights: Weights) -> Evaluator:
    return Evaluator(next(problems(site, "paper", assignment)), weights)


def _one_run(task: tuple[Site, str, int, Settings]) -> algorithms.Run:
    site, algorithm, seed, settings = task
    return algorithms.run(
        algorithm,
        _evaluator(site, settings.assignment, settings.weights),
        settings.parameters,
        seed,
    )


def sites_of(cases: Sequence[str], fields: Path | None, settings: Settings) -> dict[str, Site]:
    """Each case's site. Any that the swarms could not hold is refused before the first run."""
    sites = {case: case_site(case, fields) for case in cases}
    for site in sites.values():
        algorithms.refuse_if_too_large(4 * len(site.sensors), settings.parameters)
    return sites


def reproduce(
    sites: dict[str, Site], settings: Settings, progress: Callable[[str, float], None]
) -> list[Result]:
    """Run the study on every core."""
    keys = [
        (case, name, run)
        for case in sites
        for name in algorithms.ALGORITHMS
        for run in range(settings.runs)
    ]
    tasks = [(sites[case], name, settings.seed + run, settings) for case, name, run in keys]
    runs: dict[tuple[str, str], list[algorithms.Run]] = {}
    # The workers ignore Ctrl-C, and end with the pool.
    with multiprocessing.get_context("spawn").Pool(
        None, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        for done, ((case, name, _), run) in enumerate(
            zip(keys, pool.imap(_one_run, tasks), strict=True), 1
        ):
            runs.setdefault((case, name), []).append(run)
            progress(f"{case}, {name}: run {done} of {len(tasks)}", done / len(tasks))

    results = []
    for case, site in sites.items():
        optimum = (
            exhaustive_optimum(_evaluator(site, settings.assignment, settings.weights))
            if case == "benchmark"
            else None
        )
        for column, name in enumerate(algorithms.ALGORITHMS):
            scores = [run.scores for run in runs[case, name]]
            fitness = [float(score.fitness[0]) for score in scores]
            goal = optimum.fitness + 1e-9 if optimum else np.inf
            leader = [run.history[-1] for run in runs[case, "ampbpso"]]
            results.append(
                Result(
                    case,
                    name,
                    fitness,
                    {
                        p: float(np.mean([s.penalties[p][0] for s in scores]))
                        for p in scores[0].penalties
                    },
                    float(np.mean([s.feasible[0] and s.fitness[0] <= goal for s in scores])),
                    "" if name == "ampbpso" else t_test(leader, fitness),
                    np.mean([run.history for run in runs[case, name]], axis=0).tolist(),
                    PUBLISHED[case][column],
                    PUBLISHED_SUCCESS[column] if optimum else None,
                )
            )
    return results


def t_test(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Welch's two-sided test at 95%."""
    from scipy.stats import ttest_ind

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Every run may end at the same optimum.
        significant = ttest_ind(ours, theirs, equal_var=False).pvalue < 0.05
    return "~" if not significant else "+" if np.mean(ours) < np.mean(theirs) else "-"


def save_results(results: list[Result], settings: Settings, folder: Path) -> list[Path]:
    """Every figure as JSON, and the convergence curves as a picture."""
    from matplotlib.figure import Figure

    cases = list(dict.fromkeys(result.case for result in results))
    columns = min(4, len(cases))
    rows = -(-len(cases) // columns)
    figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    for place, case in enumerate(cases, 1):
        axes = figure.add_subplot(rows, columns, place)
        for result in (result for result in results if result.case == case):
            (curve,) = axes.plot(result.convergence, label=result.algorithm.upper())
            axes.plot(
                len(result.convergence) - 1, result.published[1], "x", color=curve.get_color()
            )
        axes.set(title=case, xlabel="generation", ylabel="mean best fitness")
    figure.axes[0].plot([], "kx", label="the paper's mean")
    figure.axes[0].legend(frameon=False)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    record = {
        "format": FORMAT,
        "settings": asdict(settings),
        "results": [asdict(r) for r in results],
    }
    write_atomic(folder / "results.json", json.dumps(record) + "\n")
    write_atomic(folder / "convergence.png", picture.getvalue())
    return [folder / "results.json", folder / "convergence.png"]
