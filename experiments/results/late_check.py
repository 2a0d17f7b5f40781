"""The central check of a run that is over, from its folder. A problem that is not the run's is refused."""

import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ...base.errors import InputError, listing
from ...base.text import located
from ...files.tables import TABLES
from ...grids.power_flow.area_map import maps_of
from ...grids.power_flow.figures import grid_figures
from ...problems.model.problem import Problem
from ..problem_files import CASES
from ..script import Script, locals_of
from ..settings import Experiment, path_of, read_experiment
from ..stated import read_stated, stated_script
from .checking import Solved, add_errors, central_optimum
from .context import Context, StageFacts, inputs_digest, variables_in
from .record import RunRecord, StageResult
from .resuming import problem_data
from .run_folder import EXPERIMENT

_NAME_IT = "name the run's experiment or problem file with --problem FILE"
# Sums that are taken in another order, and costs that a solver evaluates, differ by less than this share.
_SAME = 1e-7


class _Misfit(Exception):
    """How a problem differs from the one that a run solved."""


class LateCheck:
    """`file` states the problem in place of each folder's own experiment. Runs of one problem share its solve."""

    def __init__(self, file: str | None = None) -> None:
        self._file = file
        self._optima: dict[bytes, tuple[str, float]] = {}

    def add_to(self, result: RunRecord, folder: Path) -> None:
        """The folder itself stays as it is."""
        has_answer = result.x or any(stage["x"] for stage in result.stages or ())
        is_checked = result.check is not None and result.check["status"] != "failed"
        if not has_answer or (is_checked and self._file is None):
            return
        script, source = self._script(result, folder)
        try:
            stages = list(_solved(result, script))
            if result.x:
                _require_limits(result, stages[-1].problem)
        except _Misfit as misfit:
            raise InputError(f"{folder}: {source} is not this run's problem, since {misfit}; {_NAME_IT}") from None
        add_errors(result, stages, self._optimum)
        if result.context and result.context.is_alone and result.x:
            _describe(result, result.context, stages[-1].problem)

    def _script(self, result: RunRecord, folder: Path) -> tuple[Script, str]:
        if self._file is not None and Path(self._file).suffix.lower() == ".toml":
            experiment, base = read_experiment(self._file, {})
            with located(self._file):
                return _script_of(experiment, base), self._file
        experiment = read_experiment(folder / EXPERIMENT, {})[0] if (folder / EXPERIMENT).exists() else Experiment()
        if self._file is not None:
            return _script_of(_with_file(experiment, self._file, result), folder), self._file
        if experiment.problem.file is None:
            alone = result.context is None or result.context.is_alone
            cause = "a coordinator never sees the problem" if alone else "no file could hold its problem"
            raise InputError(f"{folder}: it cannot be checked by itself, since {cause}; {_NAME_IT}")
        try:
            script = _script_of(experiment, folder)
        except InputError as error:
            raise InputError(f"{folder}: its problem cannot be read ({error}); {_NAME_IT}") from None
        name = Path(experiment.problem.file).name
        if result.context and result.context.inputs not in ("", inputs_digest(experiment, folder)):
            cause = f"{name}, or another file of its problem, has changed since the run"
            raise InputError(
                f"{folder}: {cause}; name the file as it was with --problem FILE, or this one if it is as good"
            )
        return script, name

    def _optimum(self, problem: Problem) -> tuple[str, float]:
        if (data := problem_data(problem)) is None:
            return central_optimum(problem)
        key = hashlib.sha256(msgspec.msgpack.encode(data)).digest()
        if key not in self._optima:
            self._optima[key] = central_optimum(problem)
        return self._optima[key]


def _script_of(experiment: Experiment, base: Path) -> Script:
    return stated_script(read_stated(experiment.problem, base), experiment, base, {})[0]


def _with_file(experiment: Experiment, file: str, result: RunRecord) -> Experiment:
    """A table of generators or a case says nothing sure of the demand, but the coordinator knew it."""
    replace, stated, suffix = msgspec.structs.replace, experiment.problem, Path(file).suffix.lower()
    if suffix != Path(stated.file or "").suffix.lower():
        facts = result.context.stages if result.context else None
        total = facts[0].total if facts and suffix in (*TABLES, *CASES) else None
        stated = type(stated)(demand=total[0] if total and len(total) == 1 else None)
    return replace(experiment, problem=replace(stated, file=str(path_of(file).absolute())))


def _solved(result: RunRecord, script: Script) -> Iterator[Solved]:
    whole: Any = {"stage": 0, "x": result.x, "objective": result.objective, "total": None, "gone": result.gone}
    stages, known = result.stages or [whole], result.context.stages if result.context else None
    facts = known if known and len(known) == len(stages) else _guessed_facts(result, stages)
    for stage, fact in zip(stages, facts, strict=True):
        if stage["x"]:
            try:
                problem = _problem_of(script, fact.step, stage)
                _require_figures(problem, stage, fact)
                if known is None and stage is stages[-1]:
                    _require_violation(problem, result)
            except _Misfit as misfit:
                raise _Misfit(f"in stage {stage['stage']:,} {misfit}" if result.stages else misfit) from None
            yield Solved(stage["stage"], problem, stage["objective"], fact.objective_floor)


def _guessed_facts(result: RunRecord, stages: list[StageResult]) -> list[StageFacts]:
    """Early releases kept none. A stage in which nobody was lost or came back followed a change."""
    costs = np.abs(result.history["objective"])
    floor, facts = float(np.clip(1e-6 * costs[np.isfinite(costs)].max(initial=0.0), 1e-300, 1.0)), list[StageFacts]()
    for number, stage in enumerate(stages):
        changed = number > 0 and stage["gone"] == stages[number - 1]["gone"]
        total = None if stage["total"] is None else stage["total"].tolist()
        facts.append(StageFacts(facts[-1].step + changed if facts else 0, floor, total))
    return facts


def _problem_of(script: Script, step: int, stage: StageResult) -> Problem:
    x, everyone = stage["x"], script.everyone
    sizes = {agent.name: agent.size for agent in everyone.agents}
    if strangers := [name for name in x if name not in sizes]:
        raise _Misfit(f"it has no agent {listing(strangers, 3)}")
    if step >= script.count:
        raise _Misfit("it lacks the change that the run had")
    absent = next(each for number, each in enumerate(script.absences()) if number == step)
    if extra := [name for name in sizes if name not in x and name not in absent and name not in stage["gone"]]:
        raise _Misfit(f"the run had no agent {listing(extra, 3)}")
    problem = everyone if script.is_still and len(x) == len(sizes) else script.problem_at(step, x)
    for agent in problem.agents:
        if agent.size != len(x[agent.name]):
            raise _Misfit(f"{agent.name} has {agent.size:,} variable(s) in it, and had {len(x[agent.name]):,}")
    return problem


def _require_figures(problem: Problem, stage: StageResult, fact: StageFacts) -> None:
    """The run's right-hand side and its cost at its last x must come out again."""
    problems = locals_of(problem)
    if fact.total is not None:
        targets, total = np.array([local.target for local in problems]), np.array(fact.total, dtype=float)
        if targets.shape[1] != len(total):
            raise _Misfit(f"it has {targets.shape[1]:,} coupling row(s), and the run had {len(total):,}")
        stated = targets.sum(axis=0)
        for row in np.flatnonzero(np.abs(stated - total) > _SAME * np.abs(targets).sum(axis=0)):
            raise _Misfit(f"its demand or right-hand side is {stated[row]:.10g}, and the run's was {total[row]:.10g}")
    if math.isfinite(stage["objective"]):
        with np.errstate(all="ignore"):
            costs = np.array([local.value(stage["x"][local.name]) for local in problems])
        size = max(float(np.abs(costs).sum()), fact.objective_floor)
        if not abs(costs.sum() - stage["objective"]) <= _SAME * size < math.inf:
            raise _Misfit(f"the run's last x costs {costs.sum():.10g} in it, and cost {stage['objective']:.10g}")


def _require_violation(problem: Problem, result: RunRecord) -> None:
    """Where the right-hand side was not kept, the last x must at least meet the rows as well as it did."""
    if problem.rows and math.isfinite(result.objective):
        problems = locals_of(problem)
        used = np.array([local.coupling.dot(result.x[local.name]) for local in problems])
        total = np.sum([local.target for local in problems], axis=0)
        sizes = np.maximum(np.maximum(np.abs(total), np.abs(used).max(axis=0)), 1.0)
        _require_no_worse(float((np.abs(problems[0].clip_price(used.sum(axis=0) - total)) / sizes).max()), result)


def _require_no_worse(violation: float, result: RunRecord) -> None:
    if violation > 2 * result.violation + _SAME:
        raise _Misfit(f"the run's last x violates it by {violation:.1e}, and its own by {result.violation:.1e}")


def _require_limits(result: RunRecord, problem: Problem) -> None:
    context = result.context
    if context and context.form != problem.form:
        raise _Misfit(f"it is a {problem.form} problem, and the run's was not")
    if math.isfinite(result.objective):
        with np.errstate(all="ignore"):
            _require_no_worse(max(local.violation(result.x[local.name]) for local in locals_of(problem)), result)
    if context and not context.is_alone and (kept := context.variables):
        stated = variables_in(problem, _in_order(problem, result))
        limits = [np.array([each.lower, each.upper], dtype=float) for each in (kept, stated) if each]
        if limits[0].shape != limits[-1].shape or not np.allclose(limits[0], limits[-1], _SAME, 0, equal_nan=True):
            raise _Misfit("its variables have other limits")


def _in_order(problem: Problem, result: RunRecord) -> dict[str, Any]:
    return {name: result.x[name] for name in problem.names}


def _describe(result: RunRecord, context: Context, problem: Problem) -> None:
    """What a coordinator alone could not know."""
    context.variables = variables_in(problem, _in_order(problem, result))
    if maps := maps_of(problem):
        price = result.price if result.status == "converged" else None
        result.grid, context.unit = grid_figures(locals_of(problem), maps, result.x, price, price is not None), "MW"
