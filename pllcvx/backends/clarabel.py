"""Clarabel, the default: an interior-point solver that keeps its set-up and takes a quadratic objective."""

import struct
from collections.abc import Collection
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from ..arrays import Array
from .protocol import ConeProgram, ConeResult, ConeStatus, Session
from .shared import Changes, Solver

# Presolve would forbid updates. The assembler has scaled the program already, and without equilibration an
# updated solver repeats a fresh one bit for bit. QDLDL starts no threads, so a worker process can be forked.
COMMON = {"verbose": False, "presolve_enable": False, "direct_solve_method": "qdldl"}
FAST = {**COMMON, "equilibrate_enable": False, "iterative_refinement_enable": False}
CAREFUL = {**COMMON, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
STATUSES = {
    "Solved": ConeStatus.OPTIMAL,
    "AlmostSolved": ConeStatus.INACCURATE,
    "PrimalInfeasible": ConeStatus.INFEASIBLE,
    "DualInfeasible": ConeStatus.UNBOUNDED,
    "MaxIterations": ConeStatus.LIMIT,
    "MaxTime": ConeStatus.LIMIT,
}
UPDATE_KEYWORDS = {"c": "q", "rhs": "b", "matrix": "A"}


class Clarabel(Solver):
    """The Clarabel back end.

    Parameters
    ----------
    **options
        Fields of `clarabel.DefaultSettings`, such as `max_iter`. They hold for every call, retries included.
    """

    name = "clarabel"
    quadratic = True

    def setup(self, program: ConeProgram) -> Session:
        """Set the solver up for this program."""
        return _Session(self._module(), program, self.__dict__)

    def _option_names(self, module: ModuleType) -> Collection[str]:
        return [name for name in dir(module.DefaultSettings) if not name.startswith(("_", "default"))]

    def _try_option(self, module: ModuleType, key: str, value: object) -> None:
        one = csc_matrix(np.ones((1, 1)))
        module.DefaultSolver(one, [0.0], one, [1.0], [module.NonnegativeConeT(1)], _settings(module, {key: value}))


class _Session:
    def __init__(self, module: ModuleType, program: ConeProgram, options: dict[str, Any]) -> None:
        self._module, self._program, self._options = module, program, options
        self._solvers = {False: self._build(careful=False)}

    def solve(self, careful: bool = False) -> ConeResult:
        solver, changes = self._solvers.get(careful) or self._solvers.setdefault(careful, self._build(careful))
        if changed := changes.take():
            solver.update(**{UPDATE_KEYWORDS[name]: array.tolist() for name, array in changed.items()})
        # Clarabel's clock runs on across solves, so a time limit needs a new solver each time.
        if self._options and ("time_limit" in self._options or not solver.is_data_update_allowed()):
            del self._solvers[careful]
        raw = solver.solve()
        duals, equalities = _array(raw.z), self._program.equalities
        status = STATUSES.get(str(raw.status), ConeStatus.FAILED)
        return ConeResult(status, _array(raw.x), duals[:equalities], duals[equalities:], raw.iterations)

    def _build(self, careful: bool) -> tuple[Any, Changes]:
        module, program = self._module, self._program
        second_order = {size: module.SecondOrderConeT(size) for size in set(program.dims["q"])}
        cones = [module.ZeroConeT(program.equalities), module.NonnegativeConeT(program.dims["l"])]
        cones += map(second_order.get, program.dims["q"])
        settings = _settings(module, {**(CAREFUL if careful else FAST), **self._options})
        P = csc_matrix((len(program.c),) * 2) if program.P is None else program.P
        solver = module.DefaultSolver(
            _listed(P), program.c.tolist(), _listed(program.matrix), program.rhs.tolist(), cones, settings
        )
        return solver, Changes(program)


def _settings(module: ModuleType, options: dict[str, Any]) -> Any:
    settings = module.DefaultSettings()
    for key, value in options.items():
        setattr(settings, key, value)
    return settings


def _listed(matrix: csc_matrix) -> SimpleNamespace:
    """The matrix with lists for arrays: Clarabel reads entries one by one, and from lists several times as fast."""
    return SimpleNamespace(
        data=matrix.data.tolist(),
        indices=matrix.indices.tolist(),
        indptr=matrix.indptr.tolist(),
        shape=matrix.shape,
        has_canonical_format=True,
    )


def _array(values: list[float]) -> Array:
    """A list of floats as a read-only array, three times as fast as `np.array`."""
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))
