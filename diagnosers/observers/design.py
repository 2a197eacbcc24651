"""From a model to an observer: whether a window determines its state, and the τ and K of the mixed observer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from typing import Literal

import numpy as np

from cosim.arrays import Floats
from cosim.errors import BadInput, Problem
from diagnosers.linear.observability import LASTING, hidden, listed, null_space, radius, unit_rows
from diagnosers.multiple_model.modes import Model
from diagnosers.observers.window import Design

Method = Literal["inequality", "least_error"]
_HIGHEST_TAU = 0.99
"""Nearer to 1, K has too little effect to be found."""
_STRIDE = 0.05
"""The unit of the search for the least error. Its first step is one unit long, and must not leave the stable gains."""


def window_design(model: Model, window: int, weighted: bool) -> Design:
    """The finite-memory observer, which is the mixed one at τ = 1."""
    p, n = model.C.shape
    powers = [np.vstack([model.C, np.eye(n)])]
    with np.errstate(over="ignore", invalid="ignore"):
        while len(powers) < window:
            powers.append(powers[-1] @ model.A)
    noise = np.block([[model.Q, np.zeros((n, p))], [np.zeros((p, n)), model.R]])
    trust = 1 / np.sqrt(model.R.diagonal()) if weighted else np.ones(p)
    matrices = model.A, model.B, model.C, model.D, noise, model.R, np.zeros((n, p)), powers, trust
    return Design._make([*(np.array(each, order="C") for each in matrices), 1.0])


def _readings(design: Design, samples: int) -> Floats:
    """From the state at the start of a window to its weighted readings, the oldest first: L of equation 4.4."""
    p, n = design.C.shape
    return (design.powers[:samples, :p] * design.trust[:, None]).reshape(-1, n)


def _determines(design: Design, samples: int) -> bool:
    readings = _readings(design, samples)
    return bool(np.abs(readings).max() < 1e100) and not null_space(unit_rows(readings.T).T, 1e-9).size


def samples_needed(design: Design) -> int | None:
    """The fewest samples that determine the state, if its window has as many."""
    most = min(len(design.powers), len(design.A))
    return next((samples for samples in range(1, most + 1) if _determines(design, samples)), None)


def window_problems(model: Model, window: int, weighted: bool, states: Sequence[str]) -> Iterator[Problem]:
    longest = window_design(model, max(window, len(model.A)), weighted)
    if unseen := hidden(model.A, model.C):
        cure = "Add a sensor, take the state or unknown input out of the model, or use a Kalman filter"
        yield Problem(
            "C", f"the model is unobservable: {listed(unseen, states)} can't be told from the outputs. {cure}."
        )
    elif (needed := samples_needed(longest)) is None:
        yield Problem(
            "C", "the model is too near to unobservable for a fit over a window. Add a sensor, or drop a state."
        )
    elif needed > window:
        yield Problem("window", f"{window} samples don't determine the state. Give at least {needed}.")
    elif not _determines(longest, window):
        yield Problem(
            "window", f"over {window} samples the model's growth drowns its slower states. Shorten the window."
        )


def missing_solver() -> Iterator[Problem]:
    if find_spec("cvxpy") is None or find_spec("clarabel") is None:
        cure = 'Run `pip install "cosim-fdi[lmi]"`, or set design = "least_error", or give `K` and `tau`.'
        yield Problem("design", f"the matrix inequality needs cvxpy and clarabel, which are not both installed. {cure}")


def recall(design: Design) -> Floats:
    """Ā of equation 5.4. The error dies out if its poles are below 1."""
    return (1 - design.tau) * (design.A - design.K @ design.C)


class Mixtures:
    """The mixed observers that one window allows, in the steady state."""

    def __init__(self, window: Design) -> None:
        self._window = window
        (p, n), samples = window.C.shape, len(window.powers)
        omega = window.powers[-1, p:] @ np.linalg.pinv(_readings(window, samples), rtol=0)
        self._weights = np.zeros((samples, n, n + p))
        """The share of the noises [w; v] of each age in the error of the window's estimate: Γ and Ω."""
        self._weights[:, :, n:] = omega.reshape(n, samples, p).transpose(1, 0, 2)[::-1] * window.trust
        for age in range(samples - 1):
            younger = self._weights[age - 1, :, :n] @ window.A if age else -np.eye(n)
            self._weights[age, :, :n] = self._weights[age, :, n:] @ window.C + younger

    def _of(self, tau: float, K: Floats) -> Design:
        return self._window._replace(tau=float(tau), K=np.array(K, order="C"))

    def error(self, design: Design) -> tuple[float, float, Floats]:
        """The mean square error, infinite if it grows, and its derivatives by τ and (1 − τ)K, each taken as free."""
        from scipy.linalg import solve_discrete_lyapunov

        if radius(recall(design)) >= LASTING:
            return math.inf, 0.0, np.zeros_like(design.K)
        n, matrix, tau, noise = len(design.A), recall(design), design.tau, design.noise
        shares = tau * self._weights
        shares[0, :, :n] -= (1 - tau) * np.eye(n)
        shares[1, :, n:] += (1 - tau) * design.K
        for age in range(1, len(shares)):
            shares[age] += matrix @ shares[age - 1]
        tail = solve_discrete_lyapunov(matrix, shares[-1] @ noise @ shares[-1].T)
        lasting = solve_discrete_lyapunov(matrix.T, np.eye(n))
        adjoint, by_matrix = 2 * shares @ noise, 2 * lasting @ matrix @ tail
        total = np.trace(tail) + np.sum(adjoint[:-1] * shares[:-1]) / 2
        adjoint[-1] = lasting @ adjoint[-1]
        for age in range(len(shares) - 1, 0, -1):
            adjoint[age - 1] += matrix.T @ adjoint[age]
            by_matrix += adjoint[age] @ shares[age - 1].T
        by_tau = np.sum(adjoint * self._weights) + np.trace(adjoint[0, :, :n]) - np.sum(by_matrix * design.A)
        return float(total), float(by_tau), adjoint[1, :, n:] - by_matrix @ design.C.T

    def choose(self, method: Method, tau: float | None, K: Floats | None) -> Design:
        """The observer with what is given, and the rest designed."""
        if tau == 1:
            return self._window
        if K is not None:
            tau = _search(lambda each: self.error(self._of(each, K))[0], 1.0) if tau is None else tau
            design = self._of(tau, K)
        else:
            design = self._least_error(tau) if method == "least_error" else self._least_bound(tau)
        if (growth := radius(recall(design))) >= LASTING:
            cause = f"the observer is unstable: (1 − tau)(A − KC) has an eigenvalue of size {growth:.4g}"
            raise BadInput(Problem("tau" if K is None else "K", f"{cause}. Raise `tau`, or give another K or none."))
        return design

    def _least_error(self, tau: float | None) -> Design:
        from scipy.linalg import solve_discrete_are
        from scipy.optimize import minimize

        window, n = self._window, len(self._window.A)
        A, C, R = window.A, window.C, window.R
        # The search starts from the Kalman predictor's gain, which is stable at every τ if each state has some noise.
        Q = window.noise[:n, :n] + 1e-9 * self._spread(self._weights)
        P = solve_discrete_are(A.T, C.T, (Q + Q.T) / 2, R)
        kalman = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        unit = _STRIDE * np.sqrt(np.outer(np.maximum(P.diagonal(), 1e-300), 1 / (C @ P @ C.T + R).diagonal()))

        floor = 1e-6 * self.error(window)[0] + 1e-200  # without state noise the error can reach 0

        def design_at(point: Floats) -> Design:
            share = point[0] * _STRIDE if tau is None else tau
            return self._of(share, point[1:].reshape(kalman.shape) * unit / (1 - share))

        def objective(point: Floats) -> tuple[float, Floats]:
            total, by_tau, by_gain = self.error(design_at(point))
            total = min(max(total, 0.0) + floor, 1e300)
            return math.log(total), np.append(by_tau * _STRIDE * (tau is None), by_gain * unit) / total

        found = [window] if tau is None else []
        bounds = [(0, _HIGHEST_TAU / _STRIDE), *[(None, None)] * kalman.size]
        for start in (0.1, 0.5, 0.9) if tau is None else (tau,):
            point = np.append(start / _STRIDE, (1 - start) * kalman / unit)
            found.append(design_at(minimize(objective, point, jac=True, bounds=bounds, tol=1e-12).x))
        return min(found, key=lambda each: self.error(each)[0])

    def _least_bound(self, tau: float | None) -> Design:
        solve = inequality(self._window.A, self._window.C)
        tau = _search(lambda each: self._bound(each, solve), _HIGHEST_TAU) if tau is None else tau
        if (solved := solve(tau)) is None:
            cure = 'Raise `tau`, scale the states alike, or set design = "least_error".'
            raise BadInput(
                Problem("tau", f"the matrix inequality is infeasible at tau = {tau:.4g}: no gain was found. {cure}")
            )
        return self._of(tau, solved[0])

    def _bound(self, tau: float, solve: Solver) -> float:
        """r² of equation 5.7, for noises that are each within one deviation."""
        if (solved := solve(tau)) is None:
            return math.inf
        K, ratio = solved
        direct = (1 - tau) * np.hstack([np.eye(len(K)), K])
        return float(np.linalg.eigvalsh(self._spread(np.concatenate([direct[None], tau * self._weights])))[-1]) * ratio

    def _spread(self, shares: Floats) -> Floats:
        spread: Floats = (shares @ self._window.noise @ shares.transpose(0, 2, 1)).sum(axis=0)
        return spread


Solver = Callable[[float], tuple[Floats, float] | None]


def inequality(A: Floats, C: Floats) -> Solver:
    """For each τ, the K of inequality 5.14 with the least λmax(P + I) / λmin(Q), and that ratio. None if there is none.

    With all divided by λmin(Q), the ratio is linear in the unknowns, and the identity of 5.14 becomes one of them.
    """
    import cvxpy

    (p, n), identity = C.shape, np.eye(len(A))
    P, X = cvxpy.Variable((n, n), symmetric=True), cvxpy.Variable((n, p))
    top, unit, rest = cvxpy.Variable(), cvxpy.Variable(), cvxpy.Parameter(nonneg=True)
    M, zero = rest * (P @ A) - X @ C, np.zeros((n, n))
    blocks = cvxpy.bmat([[P - identity, M.T, M.T], [M, P, zero], [M, zero, unit * identity]])
    problem = cvxpy.Problem(cvxpy.Minimize(top + unit), [blocks >> 0, top * identity - P >> 0])

    def solve(tau: float) -> tuple[Floats, float] | None:
        rest.value = 1 - tau
        try:
            problem.solve(solver=cvxpy.CLARABEL)
        except cvxpy.SolverError:
            return None
        if P.value is None or X.value is None:
            return None
        gain = np.linalg.solve(P.value, X.value)
        stable = radius((1 - tau) * A - gain @ C) < 1
        return (gain / (1 - tau), float(problem.value)) if stable else None

    return solve


def _search(cost: Callable[[float], float], highest: float) -> float:
    """The τ of least cost: the best of a grid, then Brent's method between its neighbours."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(0, highest, 12)
    costs = [cost(tau) for tau in grid]
    best = min(reversed(range(len(grid))), key=costs.__getitem__)
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(lambda tau: min(cost(tau), 1e100), bounds=around, method="bounded", options={"xatol": 1e-4})
    return float(found.x if found.fun < costs[best] else grid[best])
