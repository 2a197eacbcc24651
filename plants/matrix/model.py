"""What the linear, bilinear and switching plants share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from cosim.arrays import Floats
from cosim.declare.numbers import Distribution, Number
from cosim.errors import Problem, quoted, refuse
from cosim.plant import MODE, Layout, Plant, PlantRun, Setup, Variable
from cosim.statespace import DrawnMatrix, Matrix, Rows, StateSpace, array, covariance, covariance_problems
from cosim.statespace import shape_problems as shape


class Dynamics(StateSpace):
    """A state space whose entries may be distributions, with state noise."""

    A: DrawnMatrix
    """From state to next state."""
    B: DrawnMatrix | None = None
    """From inputs to next state. Leave it out where there is no input."""
    C: DrawnMatrix | None = None
    """From state to outputs. By default each state is an output."""
    D: DrawnMatrix | None = None
    """From inputs straight to outputs. By default zero."""
    Q: Matrix | None = None
    """The covariance of the noise that each step adds to the state, or one variance for every state."""

    @property
    def products(self) -> Rows | None:
        """G of a bilinear model."""
        return getattr(self, "G", None)

    @property
    def sizes(self) -> tuple[int, int, int]:
        n, m, p = super().sizes
        return n, m or (len(self.products[0]) // n if self.products else 0), p

    def matrices(self) -> dict[str, Floats]:
        given = self.as_given()
        return vars(given) | ({"G": array(self.products)} if self.products else {})

    def problems(self, period: float, states: int, inputs: int, outputs: int) -> Iterator[Problem]:
        if len(self.A) != states:
            yield from shape("A", self.A, (states, states), "every mode has the same states")
            return
        found = self.model_problems(period, inputs, outputs)
        yield from (each for each in found if not (self.products and self.B is None and each.key == "B"))
        yield from covariance_problems("Q", self.Q, states, "state")
        yield from shape("G", self.products, (states, states * inputs), "a column for each product in x ⊗ u")
        if self.products and self.continuous:
            yield Problem("continuous", "a bilinear model must be discrete. Discretise it, and remove this key.")

    def noise_factor(self) -> Floats:
        """L with L Lᵀ = Q, which may be singular."""
        values, vectors = np.linalg.eigh(covariance(self.Q or ((0.0,),), len(self.A)))
        factor: Floats = vectors * np.sqrt(np.maximum(values, 0))
        return factor


def _flat(given: Any) -> Any:
    rows = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(rows, list | tuple):
        return [rows]
    return [row[0] if isinstance(row, list | tuple) and len(row) == 1 else row for row in rows]


@dataclass(frozen=True, eq=False)
class Arrays:
    """Each mode's matrices as given, by letter, and its factor of the state noise."""

    matrices: list[dict[str, Floats]]
    noise: Floats


class MatrixPlant(Plant):
    """Each entry of a matrix is a tunable parameter, such as `A[0,1]`, counted from 0."""

    inputs: tuple[str, ...] | None = None
    """The names of the inputs. By default u1, u2, …"""
    outputs: tuple[str, ...] | None = None
    """The names of the outputs. By default y1, y2, …"""
    states: tuple[str, ...] | None = None
    """The names under which the states can be read. By default x1, x2, …"""
    x0: Annotated[tuple[Number, ...], BeforeValidator(_flat)] | None = None
    """The state at time zero. By default zero."""

    @property
    @abstractmethod
    def dynamics(self) -> Mapping[str, Dynamics]:
        """Each mode's model. A plant with no modes has one, whose name is empty."""

    @cached_property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """Of the states, the inputs and the outputs."""
        sizes, given = next(iter(self.dynamics.values())).sizes, (self.states, self.inputs, self.outputs)
        return tuple(
            tuple(f"{letter}{i + 1}" for i in range(size)) if names is None else names
            for letter, size, names in zip("xuy", sizes, given, strict=True)
        )

    @cached_property
    def arrays(self) -> Arrays:
        models = self.dynamics.values()
        return Arrays([each.matrices() for each in models], np.array([each.noise_factor() for each in models]))

    @cached_property
    def entries(self) -> dict[str, tuple[int, str, int, int]]:
        """For each parameter its mode, its matrix, its row and its column."""
        return {
            f"{name}{'.' if name else ''}{letter}[{i},{j}]": (mode, letter, i, j)
            for mode, (name, model) in enumerate(self.dynamics.items())
            for letter in "ABCDG"
            for i, row in enumerate(getattr(model, letter, None) or ())
            for j in range(len(row))
        }

    def parameter(self, name: str) -> float:
        mode, letter, i, j = self.entries[name]
        value = getattr(list(self.dynamics.values())[mode], letter)[i][j]
        return float(value.quantile(0.5) if isinstance(value, Distribution) else value)

    def _variable(self, name: str) -> Variable:
        """Which entries of D are 0 settles the order of a system's parts, and which loops may be closed."""
        mode, letter, i, j = self.entries[name]
        if letter == "D" and getattr(list(self.dynamics.values())[mode], letter)[i][j] == 0:
            return Variable(low=0.0, high=0.0, description="For a fault to raise it, give it a tiny value in D")
        return Variable(start=self.parameter(name))

    def layout(self) -> Layout:
        refuse(self._name_problems())
        states, inputs, outputs = self.names
        modes = tuple(name for name in self.dynamics if name)
        hidden = [name for name in (*states, *([MODE] if modes else [])) if name not in inputs + outputs]
        direct = {
            (driven, read)
            for model in self.dynamics.values()
            for read, row in zip(outputs, model.D or (), strict=False)
            for driven, entry in zip(inputs, row, strict=False)
            if entry != 0
        }
        return Layout(
            "the plant",
            dict.fromkeys(inputs, Variable()),
            dict.fromkeys(outputs, Variable()),
            dict.fromkeys(hidden, Variable()),
            {name: self._variable(name) for name in self.entries},
            tuple(name for name in states if name not in inputs),
            modes,
            frozenset(direct),
        )

    def _name_problems(self) -> Iterator[Problem]:
        states, inputs, outputs = self.names
        for key, names, others in ("states", states, ()), ("inputs", inputs, ()), ("outputs", outputs, inputs):
            for name in names:
                if (names + others).count(name) > 1 or (name == MODE and "" not in self.dynamics):
                    yield Problem(key, f"{quoted(name)} is the name of two signals. Rename one.")

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        states, inputs, outputs = map(len, self.names)
        size = len(next(iter(self.dynamics.values())).A)
        for key, given in ("states", self.states), ("x0", self.x0):
            if given is not None and len(given) != size:
                yield Problem(key, f"has {len(given)} entries, but A has {size} rows. Give one for each state.")
        for name, model in self.dynamics.items():
            for problem in model.problems(period, size if self.states else states, inputs, outputs):
                yield problem.under("modes", name) if name else problem

    def start(self, setup: Setup) -> PlantRun:
        from plants.matrix.run import MatrixRun

        return MatrixRun(self, setup)
