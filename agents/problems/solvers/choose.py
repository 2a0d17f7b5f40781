"""The cheapest exact tool for a task. Each is imported only when it is needed."""

from peeropt.agents.problems.cones import LINEAR_CONES
from peeropt.agents.problems.solvers.base import Solver, Task


def choose_solver(task: Task) -> Solver:
    objective = task.objective
    polyhedral = all(constraint.cone in LINEAR_CONES for constraint in task.constraints)
    if len(task.lower) == 1 and polyhedral and not (objective.proximal or objective.conic):
        from peeropt.agents.problems.solvers.scalar import ScalarSolver

        return ScalarSolver(task)
    if objective.separable and not task.constraints:
        from peeropt.agents.problems.solvers.separable import SeparableSolver

        return SeparableSolver(task)
    return joint_solver(task)


def joint_solver(task: Task) -> Solver:
    """For variables that cannot be solved for one at a time."""
    if task.objective.proximal:
        from peeropt.agents.problems.solvers.splitting import SplittingSolver

        return SplittingSolver(task)
    from peeropt.agents.problems.solvers.general import GeneralSolver

    return GeneralSolver(task)
