"""The orbital transformation (VandeVondele and Hutter, J. Chem. Phys. 118, 4365 (2003)).

With U² = xᵀx and xᵀc₀ = 0, the orbitals c(x) = c₀ cos U + x U⁻¹ sin U are orthonormal for every x,
so an ordinary minimizer can search over x. Orbitals that are locked join c₀ in the constraint.

Departures: the basis is orthonormal, an overlap having been transformed away; c₀ moves on to the
orbitals once they have turned far from it; and where energies no longer resolve a step, the line
search goes by slopes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from distdm.algebra.columns import Operator, eigenpairs, overlaps
from distdm.algebra.pulay import pulay_weights
from distdm.parallel import Comm, total

_LARGEST_ANGLE = 0.5  # radians, of a step or from c₀: the preconditioner is that of small ones
_RESOLVED = 1e-12  # of the energy: a thousand times its rounding
_LONGEST = 4.0  # a step over the trial step
_GOLDEN = (sqrt(5) - 1) / 2
_GOLDEN_WIDTH = 0.1  # of the step: closer is of no use to conjugate gradients
_MOST_BRACKETINGS = 20
_DIIS_DEPTH = 8
_ALIKE = 1e-6  # squared angles this near take the derivative for their divided difference


class Energy(NamedTuple):
    """At some orbitals c. The derivative by c is 4 F c."""

    value: float
    fock: Operator


Objective = Callable[[np.ndarray], Energy]
Preconditioner = Callable[[np.ndarray], np.ndarray]
Preconditioning = Callable[[Operator, np.ndarray], Preconditioner]  # from F and the levels of c₀


@dataclass
class Frame:
    comm: Comm
    objective: Objective
    origin: np.ndarray  # c₀
    locked: np.ndarray
    precondition: Preconditioner

    def allowed(self, x: np.ndarray) -> np.ndarray:
        for fixed in (self.origin, self.locked):
            x = x - fixed @ overlaps(self.comm, fixed, x)
        return x

    def dot(self, x: np.ndarray, y: np.ndarray) -> float:
        return total(self.comm, np.vdot(x, y))


class State:
    """One x. Gradients are those of a quarter of the energy, so that the Hessian is εₐ − εᵢ."""

    def __init__(self, frame: Frame, x: np.ndarray, energy: Energy | None = None) -> None:
        self.frame, self.x = frame, x
        squares, self._axes = eigenpairs(frame.comm, overlaps(frame.comm, x, x))
        self._angles = np.sqrt(np.maximum(squares, 0.0))
        self._cos, self._sinc = np.cos(self._angles), np.sinc(self._angles / np.pi)
        self.orbitals = frame.origin @ self._matrix(self._cos) + x @ self._matrix(self._sinc)
        self.energy = energy or frame.objective(self.orbitals)
        self.height, self.angle = self.energy.value / 4, float(self._angles.max())

    def _matrix(self, values: np.ndarray) -> np.ndarray:
        return (self._axes * values) @ self._axes.T

    @cached_property
    def images(self) -> np.ndarray:
        return self.energy.fock(self.orbitals)

    @cached_property
    def gradient(self) -> np.ndarray:
        frame, axes, squares = self.frame, self._axes, self._angles**2
        small = squares < _ALIKE
        sinc_slope = np.where(small, -1 / 6, (self._cos - self._sinc) / (2 * squares + small))
        turn = np.zeros_like(axes)
        for columns, values, slopes in (
            (self.x, self._sinc, sinc_slope),
            (frame.origin, self._cos, -self._sinc / 2),
        ):
            apart = np.subtract.outer(squares, squares)
            alike = np.abs(apart) < _ALIKE
            divided = np.subtract.outer(values, values) / np.where(alike, 1.0, apart)
            divided[alike] = np.add.outer(slopes, slopes)[alike] / 2
            turn += axes.T @ overlaps(frame.comm, self.images, columns) @ axes * divided
        turn = axes @ (turn + turn.T) @ axes.T
        return frame.allowed(self.images @ self._matrix(self._sinc) + self.x @ turn)

    @cached_property
    def descent(self) -> np.ndarray:
        return -self.frame.allowed(self.frame.precondition(self.gradient))


def minimize(
    comm: Comm,
    objective: Objective,
    orbitals: np.ndarray,
    preconditioning: Preconditioning,
    minimizer: str,
    locked: np.ndarray | None = None,
) -> Iterator[State]:
    """The state after each line search or DIIS step, without end."""
    energy, locked = objective(orbitals), orbitals[:, :0] if locked is None else locked
    while True:
        levels, rotation = eigenpairs(comm, overlaps(comm, orbitals, energy.fock(orbitals)))
        precondition = preconditioning(energy.fock, levels)
        frame = Frame(comm, objective, orbitals @ rotation, locked, precondition)
        start = State(frame, np.zeros_like(orbitals), energy)
        search = _golden_section if minimizer == "cg-golden" else _two_point
        for state in _diis(start) if minimizer == "diis" else _conjugate_gradients(start, search):
            yield state
            if state.angle > _LARGEST_ANGLE:
                break
        orbitals, energy = state.orbitals, state.energy


class _Line:
    def __init__(self, start: State, direction: np.ndarray) -> None:
        self.start, self._direction, frame = start, direction, start.frame
        self.slope = frame.dot(start.gradient, direction)
        self.noise = _RESOLVED * abs(start.height)
        square = eigenpairs(frame.comm, overlaps(frame.comm, direction, direction))[0][-1]
        self.longest = _LARGEST_ANGLE / sqrt(square) if square > 0 else 1.0

    def at(self, step: float) -> State:
        return State(self.start.frame, self.start.x + step * self._direction)

    def slope_at(self, state: State) -> float:
        return state.frame.dot(state.gradient, self._direction)


_Search = Callable[[_Line, float], tuple[State, float]]


def _two_point(line: _Line, trial: float) -> tuple[State, float]:
    found, step = _parabola(line, trial)
    has_risen = found.height > line.start.height + line.noise
    return _golden_section(line, step) if has_risen else (found, step)


def _parabola(line: _Line, trial: float) -> tuple[State, float]:
    """The minimum of the parabola through one slope and two energies."""
    trial = min(trial, line.longest)
    there, is_resolved = line.at(trial), -line.slope * trial > line.noise
    if is_resolved:
        curvature = 2 * (there.height - line.start.height - line.slope * trial) / trial**2
    else:
        curvature = (line.slope_at(there) - line.slope) / trial
    step = min(_LONGEST * trial, line.longest)
    step = min(step, -line.slope / curvature) if curvature > 0 and line.slope < 0 else step
    return line.at(step), step


def _golden_section(line: _Line, trial: float) -> tuple[State, float]:
    """Brackets a minimum, and narrows the bracket. The energy cannot rise."""
    low, middle, high = 0.0, min(trial, line.longest), None
    if -line.slope * middle * _GOLDEN_WIDTH**2 <= line.noise:
        return _parabola(line, middle)
    best = line.at(middle)
    for _ in range(_MOST_BRACKETINGS):
        if best.height < line.start.height:
            break
        high, middle = middle, middle * (1 - _GOLDEN)
        best = line.at(middle)
    while high is None or high - low > _GOLDEN_WIDTH * middle:
        if high is None and middle >= line.longest:
            break
        if high is None:
            step = middle + (middle - low) / _GOLDEN
        else:
            step = middle + (1 - _GOLDEN) * max(high - middle, low - middle, key=abs)
        there = line.at(step)
        if there.height < best.height:
            best, middle, step = there, step, middle
        low, high = (step, high) if step < middle else (low, step)
    return best, middle


def _conjugate_gradients(state: State, search: _Search) -> Iterator[State]:
    """Polak and Ribière's."""
    frame, direction, step = state.frame, state.descent, 1.0
    while True:
        before = state
        state, step = search(_Line(state, direction), step)
        yield state
        scale = frame.dot(before.gradient, before.descent)
        share = frame.dot(state.gradient - before.gradient, state.descent) / scale if scale else 0.0
        direction = state.descent + max(share, 0.0) * direction
        if not frame.dot(state.gradient, direction) < 0:
            direction = state.descent


def _diis(state: State) -> Iterator[State]:
    """The preconditioned gradient is the error vector. A line search sets the step's length at
    first, and again whenever DIIS would go uphill."""
    frame, step = state.frame, 1.0
    while True:
        history = [(state.x, state.descent)]
        state, step = _two_point(_Line(state, state.descent), step)
        while True:
            yield state
            history = [*history, (state.x, state.descent)][-_DIIS_DEPTH:]
            errors = np.column_stack([descent.ravel() for _, descent in history])
            weights = pulay_weights(frame.comm, overlaps(frame.comm, errors, errors))
            x = sum(w * (x + step * d) for w, (x, d) in zip(weights, history, strict=True))
            line = _Line(state, x - state.x)
            if not line.slope < 0:
                break
            there = line.at(min(1.0, line.longest))
            if there.height > state.height + line.noise:
                break
            state = there
