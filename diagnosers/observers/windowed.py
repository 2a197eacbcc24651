"""What the finite-memory and mixed observers share with their banks."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from cosim.arrays import Floats
from cosim.diagnosis.samples import Training
from cosim.errors import BadInput, Problem, quoted
from cosim.statespace import Matrix, Rows, StateSpace, array, covariance_problems, shape_problems
from diagnosers.linear.keys import state_names
from diagnosers.multiple_model.modes import Model
from diagnosers.observers.design import Method, Mixtures, missing_solver, samples_needed, window_design, window_problems
from diagnosers.observers.models import with_unknown_input
from diagnosers.observers.window import Design, blank_memory, run_observer
from diagnosers.signals_only import SignalsOnly


class Windowed(SignalsOnly):
    """Runs an observer for each of some models."""

    window: int | None = Field(default=None, ge=2, le=1000)
    """How many samples the state is fitted to. By default 10, or twice the number of states if that is more."""
    weighted: bool = False
    """Whether the fit weighs each sensor by its precision in R. Set it where the sensors' noises differ much."""
    E: Matrix | None = None
    """From unknown inputs to next state. They are taken as constant over the window, and estimated as d1, d2, …"""
    Qd: Matrix | None = None
    """The covariance of their change in one step, or one variance for all. By default zero."""

    @abstractmethod
    def _plain_models(self) -> Mapping[str, tuple[Model, StateSpace]]:
        """Each model without the unknown inputs, resolved and as it was given."""

    @cached_property
    def _observed(self) -> dict[str, Model]:
        plain = self._plain_models().items()
        return {name: with_unknown_input(*each, self.E, self.Qd, self.wiring.period) for name, each in plain}

    @cached_property
    def _inputs(self) -> list[str]:
        return [f"d{j + 1}" for j in range(len(self.E[0]) if self.E else 0)]

    @cached_property
    def _states(self) -> list[str]:
        return state_names(len(next(iter(self._observed.values())).A) - len(self._inputs)) + self._inputs

    @property
    def _samples(self) -> int:
        return self.window or max(10, 2 * len(self._states))

    def _window_problems(self, states: int) -> Iterator[Problem]:
        meaning = "a row for each state and a column for each unknown input"
        problems = [
            *shape_problems("E", self.E, (states, max(len(self._inputs), 1)), meaning),
            *covariance_problems("Qd", self.Qd, len(self._inputs), "unknown input"),
        ]
        if self.Qd and not self.E:
            problems.append(Problem("Qd", "means nothing without an unknown input. Add `E`, or remove this key."))
        for name in set(self._inputs) & set(self.wiring.outputs):
            problems.append(Problem("E", f"its estimate {quoted(name)} has a sensor's name. Rename the sensor."))
        yield from problems
        for name, model in {} if problems else self._observed.items():
            for problem in window_problems(model, self._samples, self.weighted, self._states):
                yield problem.under("modes", name) if name and problem.key == "C" else problem

    def _design(self, name: str) -> Design:
        return window_design(self._observed[name], self._samples, self.weighted)

    @cached_property
    def _designs(self) -> list[Design]:
        return [self._design(name) for name in self._observed]

    @cached_property
    def _warm_up(self) -> int:
        return max(samples_needed(design) or 0 for design in self._designs)

    def warm_up(self) -> int:
        return self._warm_up

    def _forget(self) -> None:
        self._memories = [blank_memory(design) for design in self._designs]

    def _observe(self, command: Floats, measured: Floats) -> Floats:
        """For each model, what `run_observer` gives."""
        out = np.full((len(self._designs), len(measured), len(self._states) + 3 * measured.shape[1] + 2), np.nan)
        for design, memory, rows in zip(self._designs, self._memories, out, strict=True):
            run_observer(design, memory, command, measured, rows)
        return out


class Mixed(Windowed):
    design: Method = "inequality"
    """How K is found, and τ with it. `inequality` is the thesis's: K from its matrix inequality, at the τ of the least
    bound on the error; it needs the extra `lmi`. `least_error` gives the least mean square error of the state."""

    @abstractmethod
    def _chosen(self, name: str) -> tuple[float | None, Rows | None]:
        """The τ and K that were given for a model."""

    def _window_problems(self, states: int) -> Iterator[Problem]:
        yield from super()._window_problems(states)
        shape = states + len(self._inputs), len(self.wiring.outputs)
        for name in self._plain_models():
            tau, K = self._chosen(name)
            for problem in shape_problems(
                "K", K, shape, "a row for each state and unknown input, a column for each output"
            ):
                yield _of_mode(problem, name)
            if K is None and tau != 1 and self.design == "inequality":
                yield from missing_solver()

    def fit(self, training: Training) -> None:
        super().fit(training)
        gains = self.learned["gains"] = {}
        for name, model in self._observed.items():
            mixtures, (tau, K) = Mixtures(window_design(model, self._samples, self.weighted)), self._chosen(name)
            try:
                # The search passes through ill-conditioned gains, and what it settles on is checked.
                with warnings.catch_warnings(action="ignore"):
                    design = mixtures.choose(self.design, tau, array(K) if K else None)
                    mean_square = mixtures.error(design)[0]
            except np.linalg.LinAlgError:
                cure = "Scale the states alike, or give `K` and `tau`."
                raise BadInput(Problem("design", f"the model is too ill-conditioned to find a gain. {cure}")) from None
            except BadInput as error:
                raise BadInput(_of_mode(problem, name) for problem in error.problems) from None
            gains[name] = {"tau": design.tau, "K": design.K.tolist(), "mean_square_error": mean_square}

    def describe_fit(self) -> Mapping[str, Any]:
        gains: Mapping[str, Any] = self.learned["gains"].get("", self.learned["gains"])
        return gains

    def _design(self, name: str) -> Design:
        gain = self.learned["gains"][name]
        return super()._design(name)._replace(tau=float(gain["tau"]), K=np.array(gain["K"], float))


def _of_mode(problem: Problem, name: str) -> Problem:
    return Problem((*problem.path, name), problem.message) if name else problem
