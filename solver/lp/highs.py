"""Hands a program to HiGHS, and runs it so that Ctrl-C is heard."""

import threading
from typing import NamedTuple

import highspy
import numpy as np

from braidcast.network.errors import RunError
from braidcast.solver.lp.program import Floats, Program, spread

# For programs scaled so that their optimum is at least 1. The default of 1e-7, lost on each of a
# few dozen arcs, would use up a gap of 1e-6.
_TOLERANCE = 1e-9
_GRACE_SECONDS = 1.0
_MAX_IPM_ITERATIONS = 300  # it needs a few dozen, or stalls for ever on numbers far apart


class Optimum(NamedTuple):
    objective: float
    values: Floats
    duals: Floats


def load(program: Program) -> highspy.Highs:
    """A silent solver that holds the program, with HiGHS's own defaults otherwise."""
    columns, rows, matrix = program.columns, program.rows, program.matrix("column")
    sense = highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    status = highs.passModel(
        program.width,
        program.height,
        len(matrix.value),
        int(highspy.MatrixFormat.kColwise),
        int(sense),
        0.0,  # the objective's offset
        program.costs(),
        np.concatenate([spread(each, -np.inf if each.free else 0.0) for each in columns]),
        np.full(program.width, np.inf),
        np.concatenate([spread(r, -np.inf if r.sense == "<=" else r.limit) for r in rows]),
        np.concatenate([spread(r, np.inf if r.sense == ">=" else r.limit) for r in rows]),
        matrix.start,
        matrix.place,
        matrix.value,
        np.zeros(program.width, np.int32),  # every variable is continuous
    )
    if status == highspy.HighsStatus.kError:
        raise RunError("HiGHS did not accept the linear program")
    return highs


def optimize(program: Program) -> Optimum:
    """An optimal vertex: the interior point method, then crossover; or else the simplex method."""
    highs = load(program)
    highs.setOptionValue("solver", "ipm")
    highs.setOptionValue("ipm_iteration_limit", _MAX_IPM_ITERATIONS)
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    run_interruptibly(highs)
    if highs.getModelStatus() == highspy.HighsModelStatus.kIterationLimit:
        highs.setOptionValue("solver", "simplex")
        run_interruptibly(highs)
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise RunError(f"HiGHS found no optimum; its status: {highs.modelStatusToString(status)}")
    solution = highs.getSolution()
    objective = highs.getInfo().objective_function_value
    return Optimum(objective, np.array(solution.col_value), np.array(solution.row_dual))


def run_interruptibly(highs: highspy.Highs) -> None:
    """Python handles signals only between its own instructions, so HiGHS gets another thread.

    highspy's `HandleKeyboardInterrupt` would print to standard output and swallow the interrupt.
    """
    finished = threading.Event()
    failures: list[Exception] = []

    def work() -> None:
        try:
            highs.run()
        except Exception as error:  # such as MemoryError
            failures.append(error)
        finally:
            finished.set()

    highs.HandleUserInterrupt = True
    try:
        threading.Thread(target=work, name="HiGHS", daemon=True).start()
        while not finished.wait(0.1):  # a signal that reaches another thread does not end a wait
            pass
    except BaseException:
        highs.cancelSolve()  # type: ignore[no-untyped-call]
        # HiGHS looks up between iterations, but not in presolve. There it is left to stop later.
        finished.wait(_GRACE_SECONDS)
        raise
    if failures:
        raise RunError(f"HiGHS failed: {failures[0]!r}") from failures[0]
