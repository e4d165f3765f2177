"""Sums of r⁻ⁿ over distant atoms in linear time: a fast multipole method by Chebyshev interpolation
(Fong and Darve, J. Comput. Phys. 228, 8712 (2009)).

Space is cut into cubic boxes, and these are merged eight at a time. Between two boxes that do not
touch, though their parents do, the kernel is smooth: sources are spread on a grid of nodes in the
one box, and the field is interpolated from a grid in the other. Boxes that touch are left to the
caller. Spreading and interpolating are each other's transpose, so the sum is exactly symmetric.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.polynomial import chebyshev, polynomial

from distdm.compiled import compile_once, kernel
from distdm.parallel import Comm, summed

# The derivatives that sources and fields may have: value, gradient, then xx, yy, zz, xy, xz, yz.
DERIVATIVES = (
    (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1),
    (2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 1, 0), (1, 0, 1), (0, 1, 1),
)  # fmt: skip

Offset = tuple[int, ...]  # in boxes

_KEY_BITS = 20  # per axis: 2²⁰ boxes span more than any structure may
_MARGIN = 4  # boxes below the first, so that no neighbour's number is negative
_TOUCHING = np.array(list(product((-1, 0, 1), repeat=3)))
_DISTANT = [d for d in product(range(-3, 4), repeat=3) if max(map(abs, d)) > 1]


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
    def __init__(
        self,
        positions: np.ndarray,
        mine: range,
        edge: float,
        comm: Comm,
        anchors: np.ndarray | None = None,
    ) -> None:
        """`anchors`, close to the positions, choose the boxes in their place."""
        self._comm, self._edge, self._mine = comm, edge, mine
        anchors = positions if anchors is None else anchors
        corner, holds_mine = anchors.min(axis=0), np.arange(mine.start, mine.stop)
        cells = ((anchors - corner) / edge).astype(np.int64)
        self._places = 2 * ((positions - corner) / edge - cells)[mine] - 1  # from −1 to 1 in a box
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
        field, leaves = np.zeros_like(sources), self._levels[0]
        if leaves.cells.max() <= 1:
            return field
        compile_once(self._comm, _exercise)
        grid, derivatives = _Grid(order), np.array(DERIVATIVES[: sources.shape[2]])
        boxes = leaves.box_of_child[self._mine]
        polynomials = grid.polynomials * (2 / self._edge) ** np.arange(4)[:, None, None]
        nodal = np.zeros((leaves.keys.size, sources.shape[1], order**3))
        _transfer(self._places, boxes, polynomials, derivatives, sources.copy(), nodal, True)
        nodal = self._between_boxes(summed(self._comm, nodal), grid, power)
        further = derivatives + (np.arange(3) == along)
        _transfer(self._places, boxes, polynomials, further, field, nodal, False)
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
        sizes = [len(level) for level in weights]
        scales = np.repeat(self._edge * 2.0 ** np.arange(len(sizes)), sizes) ** -power
        scaled = np.concatenate(weights) * scales[:, None, None]
        felt = np.zeros_like(scaled)
        for shape, offsets in self._interactions.items():
            matrix = grid.kernel(np.array(shape), power)
            for offset, targets, sources in offsets:
                _add_turned(scaled, sources, matrix, grid.turned(offset), felt, targets)
        fields = np.split(felt, np.cumsum(sizes)[:-1])
        for n, (children, parents) in reversed(list(enumerate(steps))):
            inherited = fields[n + 1][parents.box_of_child[children.mine]]
            fields[n][children.mine] += grid.rescale(
                inherited, children.cells[children.mine], up=False
            )
        return fields[0]

    @cached_property
    def _interactions(self) -> dict[Offset, list[tuple[Offset, np.ndarray, np.ndarray]]]:
        """Each offset with its targets and sources, counted through all levels. Offsets that differ
        by a symmetry of the cube are listed together, since they share a kernel."""
        found: dict[Offset, list[tuple[Offset, np.ndarray, np.ndarray]]] = {}
        for offset in _DISTANT:
            pairs, first = [], 0
            for level in self._levels:
                cells = level.cells[level.mine]
                is_cousin = (np.abs((cells + offset) // 2 - cells // 2) <= 1).all(axis=1)
                which, sources = level.find(cells[is_cousin] + offset)
                pairs.append(first + np.array([level.mine[is_cousin][which], sources]))
                first += level.keys.size
            targets, sources = np.hstack(pairs)
            if targets.size:
                found.setdefault(tuple(sorted(map(abs, offset))), []).append(
                    (offset, targets, sources)
                )
        return found


def _add_turned(
    weights: np.ndarray,
    sources: np.ndarray,
    matrix: np.ndarray,
    nodes: np.ndarray,
    fields: np.ndarray,
    targets: np.ndarray,
) -> None:
    turned = weights[sources].reshape(-1, nodes.size).take(nodes, axis=1)
    fields[targets] += (
        (turned @ matrix.T).take(nodes.argsort(), axis=1).reshape(targets.size, -1, nodes.size)
    )


@kernel
def _transfer(
    places: np.ndarray,
    boxes: np.ndarray,
    polynomials: np.ndarray,
    derivatives: np.ndarray,
    values: np.ndarray,
    nodal: np.ndarray,
    to_nodes: bool,
) -> None:
    """Add the atoms' `values` to their boxes' nodes, or interpolate them from there."""
    order, highest = polynomials.shape[1], derivatives.max()
    basis, across = np.empty((highest + 1, 3, order)), np.empty(order * order)
    for atom in range(len(places)):
        for d in range(highest + 1):
            for axis in range(3):
                for node in range(order):
                    value = 0.0
                    for power in range(order - 1, -1, -1):
                        value = value * places[atom, axis] + polynomials[d, power, node]
                    basis[d, axis, node] = value
        for d in range(len(derivatives)):
            for j in range(order):
                for k in range(order):
                    across[j * order + k] = (
                        basis[derivatives[d, 1], 1, j] * basis[derivatives[d, 2], 2, k]
                    )
            for channel in range(values.shape[1]):
                if to_nodes and values[atom, channel, d] == 0:
                    continue
                for i in range(order):
                    plane, value = nodal[boxes[atom], channel, i * across.size :], 0.0
                    if to_nodes:
                        value = values[atom, channel, d] * basis[derivatives[d, 0], 0, i]
                        for n in range(across.size):
                            plane[n] += value * across[n]
                    else:
                        for n in range(across.size):
                            value += plane[n] * across[n]
                        values[atom, channel, d] += value * basis[derivatives[d, 0], 0, i]


class _Grid:
    """Chebyshev's nodes along each axis of a box from −1 to 1."""

    def __init__(self, order: int) -> None:
        self._nodes = chebyshev.chebpts1(order)
        lagrange = np.linalg.inv(np.vander(self._nodes, increasing=True))
        # By derivative, power and node.
        self.polynomials = np.array(
            [polynomial.polyder(np.pad(lagrange, ((0, n), (0, 0))), n) for n in range(4)]
        )
        # By half of the parent, the child's node and the parent's node.
        self._halves = polynomial.polyvander((self._nodes + [[-1], [1]]) / 2, order - 1) @ lagrange

    def turned(self, offset: Offset) -> np.ndarray:
        """The nodes, in the frame in which the offset's components are positive and rising."""
        cube = np.arange(self._nodes.size**3).reshape((self._nodes.size,) * 3)
        mirrored = cube[tuple(slice(None, None, -1 if n < 0 else 1) for n in offset)]
        return mirrored.transpose(sorted(range(3), key=lambda axis: abs(offset[axis]))).ravel()

    def rescale(self, values: np.ndarray, cells: np.ndarray, up: bool) -> np.ndarray:
        """From the nodes of the boxes `cells` to those of their parents, or back."""
        halves = self._halves if up else self._halves.swapaxes(1, 2)
        cubes = values.reshape(*values.shape[:2], *(self._nodes.size,) * 3)
        for axis in range(3):  # each turn moves one axis from the front to the back
            cubes = np.moveaxis(cubes, 2, -1) @ halves[cells[:, axis] % 2, None, None]
        return cubes.reshape(values.shape)

    def kernel(self, offset: np.ndarray, power: int) -> np.ndarray:
        """By target and source node, for boxes of unit edge."""
        x, y, z = (offset[:, None, None] + (self._nodes - self._nodes[:, None]) / 2) ** 2
        squares = x[:, None, None, :, None, None] + y[:, None, None, :, None] + z[:, None, None, :]
        squares = squares.reshape(self._nodes.size**3, -1)
        return 1 / np.sqrt(squares) if power == 1 else squares ** (-power / 2)


def _exercise() -> None:
    BoxTree(3 * np.eye(3), range(3), 1.0, MPI.COMM_SELF).distant_field(np.ones((3, 1, 1)), 1, 2)
