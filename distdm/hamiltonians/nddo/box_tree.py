"""Sums of r⁻ⁿ over distant atoms in linear time: a fast multipole method by Chebyshev interpolation
(Fong and Darve, J. Comput. Phys. 228, 8712 (2009)).

Space is cut into cubic boxes, and these are merged eight at a time. Between two boxes that do not
touch, though their parents do, the kernel is smooth: sources are spread on a grid of nodes in the
one box, and the field is interpolated from a grid in the other. Boxes that touch are left to the
caller. Spreading and interpolating are each other's transpose, so the sum is exactly symmetric.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from distdm.parallel import Comm

# The derivatives that sources and fields may have: value, gradient, then xx, yy, zz, xy, xz, yz.
DERIVATIVES = (
    (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1),
    (2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1),
)  # fmt: skip

_KEY_BITS = 20  # per axis: 2²⁰ boxes span more than any structure may
_MARGIN = 4  # boxes below the first, so that no neighbour's number is negative
_TOUCHING = np.array(list(product((-1, 0, 1), repeat=3)))
_DISTANT = [np.array(d) for d in product(range(-3, 4), repeat=3) if max(map(abs, d)) > 1]


def _keys(cells: np.ndarray) -> np.ndarray:
    return (cells + _MARGIN) @ (1 << _KEY_BITS * np.arange(3))


class _Level(NamedTuple):
    """The boxes that hold atoms, in the order of their keys."""

    cells: np.ndarray
    keys: np.ndarray
    box_of_child: np.ndarray  # for each box of the level below; at the bottom, for each atom
    mine: np.ndarray  # the boxes that hold this rank's atoms

    def find(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of `cells` hold atoms, and their boxes."""
        keys = _keys(cells)
        boxes = np.minimum(np.searchsorted(self.keys, keys), self.keys.size - 1)
        found = np.flatnonzero(self.keys[boxes] == keys)
        return found, boxes[found]


class BoxTree:
    def __init__(self, positions: np.ndarray, mine: range, edge: float, comm: Comm) -> None:
        self._comm, self._edge, self._mine = comm, edge, mine
        scaled = (positions - positions.min(axis=0)) / edge
        cells, holds_mine = scaled.astype(np.int64), np.arange(mine.start, mine.stop)
        self._places = 2 * (scaled - cells)[mine.start : mine.stop] - 1  # in the box, from −1 to 1
        self._levels: list[_Level] = []
        while not self._levels or cells.max() > 1:
            keys, first, box = np.unique(_keys(cells), return_index=True, return_inverse=True)
            holds_mine = np.unique(box[holds_mine])
            self._levels.append(_Level(cells[first], keys, box, holds_mine))
            cells = cells[first] // 2
        leaves = self._levels[0].box_of_child
        self._atoms = np.split(
            np.argsort(leaves, kind="stable"), np.cumsum(np.bincount(leaves))[:-1]
        )

    def neighbourhoods(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """This rank's atoms of each box, with all atoms of that box and of those that touch it."""
        leaves = self._levels[0]
        for box, atoms in self._my_boxes():
            _, touching = leaves.find(leaves.cells[box] + _TOUCHING)
            yield atoms + self._mine.start, np.concatenate([self._atoms[b] for b in touching])

    def distant_field(
        self, sources: np.ndarray, power: int, order: int, along: int | None = None
    ) -> np.ndarray:
        """Collective. `sources` weigh the first few DERIVATIVES of r^−power by the source's place,
        by this rank's atom, channel and derivative. Returns those derivatives of each channel's
        field, by the target's place, from all atoms outside its neighbourhood; each once more
        differentiated `along` an axis, if one is given."""
        grid = _Grid(order)
        derivatives = DERIVATIVES[: sources.shape[2]]
        # By derivative, atom, axis and node.
        basis = np.array([grid.basis(self._places, n) * (2 / self._edge) ** n for n in range(4)])
        local = np.zeros((self._levels[0].keys.size, sources.shape[1], order**3))
        for box, atoms in self._my_boxes():
            for d, (i, j, k) in enumerate(derivatives):
                weighted = _outer(sources[atoms, :, d], basis[i, atoms, 0])
                across = _outer(basis[j, atoms, 1], basis[k, atoms, 2])
                local[box] += (weighted.T @ across).reshape(-1, order**3)
        weights = np.empty_like(local)
        self._comm.Allreduce(local, weights)

        nodal = self._between_boxes(weights, grid, power)
        field = np.empty_like(sources)
        further = np.add(derivatives, np.arange(3) == along)
        for box, atoms in self._my_boxes():
            for d, (i, j, k) in enumerate(further):
                across = _outer(basis[j, atoms, 1], basis[k, atoms, 2])
                lines = (across @ nodal[box].reshape(-1, order**2).T).reshape(atoms.size, -1, order)
                field[atoms, :, d] = np.einsum("acn,an->ac", lines, basis[i, atoms, 0])
        return field

    def _my_boxes(self) -> Iterator[tuple[int, np.ndarray]]:
        """With their atoms that are this rank's, counted from its first."""
        for box in self._levels[0].mine:
            atoms = self._atoms[box] - self._mine.start
            yield box, atoms[(atoms >= 0) & (atoms < len(self._mine))]

    def _between_boxes(self, leaf_weights: np.ndarray, grid: "_Grid", power: int) -> np.ndarray:
        """The field on the nodes of this rank's leaves, from the weights on the nodes of all."""
        weights, steps = [leaf_weights], list(zip(self._levels, self._levels[1:], strict=False))
        for children, parents in steps:
            merged = np.zeros((parents.keys.size, *leaf_weights.shape[1:]))
            np.add.at(
                merged, parents.box_of_child, grid.rescale(weights[-1], children.cells, up=True)
            )
            weights.append(merged)
        fields = [np.zeros_like(level) for level in weights]
        for offset in _DISTANT:
            kernel = None
            for n, level in enumerate(self._levels):
                cells = level.cells[level.mine]
                cousins = np.flatnonzero(
                    (np.abs((cells + offset) // 2 - cells // 2) <= 1).all(axis=1)
                )
                found, sources = level.find(cells[cousins] + offset)
                if found.size:
                    kernel = grid.kernel(offset, power) if kernel is None else kernel
                    felt = weights[n][sources].reshape(-1, len(kernel)) @ kernel.T
                    felt /= (self._edge * 2**n) ** power
                    fields[n][level.mine[cousins[found]]] += felt.reshape(
                        found.size, -1, len(kernel)
                    )
        for n, (children, parents) in reversed(list(enumerate(steps))):
            inherited = fields[n + 1][parents.box_of_child[children.mine]]
            fields[n][children.mine] += grid.rescale(
                inherited, children.cells[children.mine], up=False
            )
        return fields[0]


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Row by row, flattened."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


class _Grid:
    """Chebyshev's nodes along each axis of a box from −1 to 1."""

    def __init__(self, order: int) -> None:
        self._nodes = chebyshev.chebpts1(order)
        self._lagrange = np.linalg.inv(chebyshev.chebvander(self._nodes, order - 1))
        # By half of the parent, the child's node and the parent's node.
        self._halves = self.basis((self._nodes + [[-1], [1]]) / 2, 0)

    def basis(self, places: np.ndarray, derivative: int) -> np.ndarray:
        """Each node's Lagrange polynomial, along a new last axis."""
        coefficients = chebyshev.chebder(self._lagrange, derivative)
        return chebyshev.chebvander(places, len(coefficients) - 1) @ coefficients

    def rescale(self, values: np.ndarray, cells: np.ndarray, up: bool) -> np.ndarray:
        """From the nodes of the boxes `cells` to those of their parents, or back."""
        halves = self._halves if up else self._halves.swapaxes(1, 2)
        cubes = values.reshape(*values.shape[:2], *(self._nodes.size,) * 3)
        for axis in range(3):  # each turn moves one axis from the front to the back
            cubes = np.einsum("bcijk,bin->bcjkn", cubes, halves[cells[:, axis] % 2])
        return cubes.reshape(values.shape)

    def kernel(self, offset: np.ndarray, power: int) -> np.ndarray:
        """By target and source node, for boxes of unit edge."""
        x, y, z = (offset[:, None, None] + (self._nodes - self._nodes[:, None]) / 2) ** 2
        squares = x[:, None, None, :, None, None] + y[:, None, None, :, None] + z[:, None, None, :]
        squares = squares.reshape(self._nodes.size**3, -1)
        return 1 / np.sqrt(squares) if power == 1 else squares ** (-power / 2)
