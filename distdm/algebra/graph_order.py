"""An order of the rows that fills the tiles, from the matrix's graph alone.

Two orders compete with the given one: communities, by merging the most strongly coupled groups of
rows level by level (Rubensson's thesis, 6.2.1), and reverse Cuthill-McKee, which suits chains. They
see only each row's strongest couplings, which are a few numbers per row.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import reverse_cuthill_mckee

from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import BLOCK
from distdm.parallel import concatenate_all, exchange, total

_LEAST_ROWS = 256  # a smaller density is full in any order
_COUPLINGS = 12  # per row: enough to reach the atoms bonded to its own
_HANDSHAKES = 3
_SMOOTHINGS = 4
_WORTHWHILE = 0.9  # tiles in the new order, over those in the given one
_FULL_ENOUGH = 0.6  # of the tiles' entries: no order can gain much more


def graph_order(rows: Rows, layout: RowLayout) -> np.ndarray | None:
    """Collective. Each row's new number, or None where the given order is as good."""
    comm, size = layout.comm, layout.size
    if size < _LEAST_ROWS:
        return None
    local = csr_matrix(
        (np.ones(rows.value.size), rows.column, rows.start), (layout.local_size, size)
    )
    given = _tiles(local, layout, np.arange(size))
    if total(comm, rows.value.size) >= _FULL_ENOUGH * given * BLOCK**2:
        return None
    edges = concatenate_all(comm, _strongest(rows, layout))
    graph = csr_matrix((edges[:, 2], edges[:, :2].T.astype(np.int64)), (size, size))
    graph = graph.maximum(graph.T)
    chain = _smoothed(np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)), local, layout)
    tiles, best = _tiles(local, layout, chain), chain
    if total(comm, rows.value.size) < _FULL_ENOUGH * tiles * BLOCK**2:
        communities = _communities(graph)
        if (fewer := _tiles(local, layout, communities)) < tiles:
            tiles, best = fewer, communities
    return best if tiles < _WORTHWHILE * given else None


def _tiles(local: csr_matrix, layout: RowLayout, number: np.ndarray) -> float:
    """How many the entries would fill, with the rows so numbered."""
    tile = number // BLOCK
    count = int(tile.max()) + 1
    gather = csr_matrix((np.ones(tile.size), tile, np.arange(tile.size + 1)), (tile.size, count))
    mine = gather[layout.first : layout.end]
    by_tile = (mine.T.tocsr() @ local @ gather).tocoo()
    places = by_tile.row.astype(np.int64) * count + by_tile.col
    if layout.comm.size > 1:
        owner = by_tile.row % layout.comm.size
        counts = np.bincount(owner, minlength=layout.comm.size)
        places = np.unique(exchange(layout.comm, counts, [places[np.argsort(owner)]])[0])
    return total(layout.comm, places.size)


def _strongest(rows: Rows, layout: RowLayout) -> np.ndarray:
    """Rows of row, column and weight."""
    row = rows.row_of_entries()
    weight = np.where(rows.column == row + layout.first, 0.0, np.abs(rows.value))
    # One sort: the row's number, less a fraction that grows with the weight.
    fraction = np.log1p(1e12 * weight / max(weight.max(initial=0.0), np.finfo(float).tiny)) / 32
    order = np.argsort(row - fraction, kind="stable")
    kept = order[(np.arange(row.size) - rows.start[row] < _COUPLINGS) & (weight[order] > 0)]
    return np.column_stack((row[kept] + layout.first, rows.column[kept], weight[kept]))


def _smoothed(number: np.ndarray, local: csr_matrix, layout: RowLayout) -> np.ndarray:
    """Each row moves to the middle of its neighbours, which sorts out the search's levels."""
    for _ in range(_SMOOTHINGS):
        mine = (local @ number + number[layout.first : layout.end]) / (np.diff(local.indptr) + 1)
        number = np.argsort(np.argsort(concatenate_all(layout.comm, mine), kind="stable"))
    return number


def _communities(graph: csr_matrix) -> np.ndarray:
    sizes, group = np.ones(graph.shape[0]), np.arange(graph.shape[0])
    ancestors = [group]
    while graph.nnz:
        _, parent = np.unique(_pairs(graph, sizes), return_inverse=True)
        merge = csr_matrix((np.ones(parent.size), parent, np.arange(parent.size + 1)))
        graph, sizes = (merge.T @ graph @ merge).tocoo(), np.bincount(parent, sizes)
        graph.data[graph.row == graph.col] = 0.0
        graph = graph.tocsr()
        graph.eliminate_zeros()
        ancestors.append(parent[ancestors[-1]])
    return np.argsort(np.lexsort(ancestors))


def _pairs(graph: csr_matrix, sizes: np.ndarray) -> np.ndarray:
    """Each group's leader. Groups that prefer each other pair off; the rest join their
    favourite."""
    edges, everyone = graph.tocoo(), np.arange(sizes.size)
    jitter = 1 + 1e-6 * np.random.default_rng(0).random(sizes.size)  # breaks a lattice's ties
    merit = edges.data * (jitter / sizes)[edges.row] * (jitter / sizes)[edges.col]
    order = np.argsort(merit, kind="stable")
    one, other = edges.row[order], edges.col[order]
    leader, is_free, favourites = everyone.copy(), np.ones(sizes.size, bool), []
    for _ in range(_HANDSHAKES):
        favourite, is_open = everyone.copy(), is_free[one] & is_free[other]
        favourite[one[is_open]] = other[is_open]  # the last, and so the strongest, stays
        mutual = (favourite[favourite] == everyone) & (favourite != everyone)
        leader[mutual] = np.minimum(everyone, favourite)[mutual]
        is_free &= ~mutual
        favourites.append(favourite)
    leader[is_free] = leader[favourites[0][is_free]]
    return leader
