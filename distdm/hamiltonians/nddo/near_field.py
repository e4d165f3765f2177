"""One rank's rows of the Fock matrix: resonance, exchange, and the Coulomb term of near atoms.

A pair's blocks are turned into the pair's own frame, where few integrals are non-zero, contracted
with those, and turned back.
"""

from typing import NamedTuple

import numpy as np

from distdm.algebra.aij import Rows
from distdm.compiled import inlined, kernel
from distdm.hamiltonians.nddo.far_sum import far_share
from distdm.hamiltonians.nddo.frames import frame_along, inverse, turn
from distdm.hamiltonians.nddo.tables import CORE, INTERVALS, SCALE_ANGSTROM, PairTables
from distdm.structure.neighbours import Neighbours

OUT_OF_ROOM = -1


class Basis(NamedTuple):
    """All atoms, in the internal order, and a run of them."""

    positions: np.ndarray
    kinds: np.ndarray  # index of each atom's element in the tables
    first_orbital: np.ndarray  # of each atom, and then the number of orbitals
    atom_of_orbital: np.ndarray
    first_atom: int
    end_atom: int


class Cutoffs(NamedTuple):
    handover: np.ndarray  # Å, by the two kinds: where the far field begins
    weak_bond: float  # a far pair with a smaller ‖P‖² exchanges through its monopoles alone
    smallest: float  # eV: smaller entries are not stored


@inlined
def separation(positions: np.ndarray, a: int, b: int) -> tuple[float, float, float, float]:
    """The vector from atom a to atom b, and its square."""
    x = positions[b, 0] - positions[a, 0]
    y = positions[b, 1] - positions[a, 1]
    z = positions[b, 2] - positions[a, 2]
    return x, y, z, x * x + y * y + z * z


@inlined
def locate(r: float) -> tuple[int, float]:
    """The tables' interval for a distance in Å, and the place in it from −1 to 1."""
    where = INTERVALS * r / (r + SCALE_ANGSTROM)
    interval = int(where)
    return interval, 2 * (where - interval) - 1


@inlined
def look_up(c: np.ndarray, ka: int, kb: int, n: int, f: int, x: float) -> float:
    """Function f in interval n, by Estrin's scheme."""
    x2 = x * x
    low = c[ka, kb, n, f, 0] + x * c[ka, kb, n, f, 1]
    low += x2 * (c[ka, kb, n, f, 2] + x * c[ka, kb, n, f, 3])
    high = c[ka, kb, n, f, 4] + x * c[ka, kb, n, f, 5]
    high += x2 * (c[ka, kb, n, f, 6] + x * c[ka, kb, n, f, 7])
    return float(low + x2 * x2 * high)


@kernel
def fock_rows(
    basis: Basis,
    neighbours: Neighbours,
    tables: PairTables,
    cutoffs: Cutoffs,
    density: Rows,
    net_blocks: np.ndarray,
    own_blocks: np.ndarray,
    out: Rows,
    energies: np.ndarray,
) -> int:
    """Fill `out` with the rows of the basis' run of atoms, and `energies` with each atom's half of
    its pairs' energy. Return the count of entries, or OUT_OF_ROOM.

    `density` holds the same rows of P = 2D. `net_blocks` are all atoms' blocks of P, less their
    cores. `own_blocks` are the run's diagonal blocks of F, but for the near atoms' potential.
    """
    positions, kinds, first_orbital, atom_of_orbital, first_atom, end_atom = basis
    coefficients, first_repulsion, functions, resonances, repulsions = tables
    density_start, density_column, density_value = density
    neighbour_start, neighbour_atom = neighbours
    out_start, out_column, out_value = out
    atoms, width, handover = len(kinds), net_blocks.shape[1], cutoffs.handover

    bond, fock = np.zeros((width, width)), np.zeros((width, width))
    source, felt = np.zeros((width, width)), np.zeros((width, width))
    potential = np.zeros((width, width))
    values = np.empty(coefficients.shape[3])
    cursor = np.empty(width, np.int64)
    line_column = np.empty(first_orbital[atoms], out_column.dtype)
    line_value = np.empty((width, first_orbital[atoms]))
    count = 0

    for a in range(first_atom, end_atom):
        row = first_orbital[a] - first_orbital[first_atom]
        na, ka = first_orbital[a + 1] - first_orbital[a], kinds[a]
        for mu in range(na):
            cursor[mu] = density_start[row + mu]
        near, near_end = neighbour_start[a - first_atom], neighbour_start[a - first_atom + 1]
        potential[:] = 0.0
        length = own_place = 0
        energy = 0.0

        while True:  # merge the neighbours with the atoms that the density reaches
            b = neighbour_atom[near] if near < near_end else atoms
            for mu in range(na):
                if cursor[mu] < density_start[row + mu + 1]:
                    b = min(b, atom_of_orbital[density_column[cursor[mu]]])
            if b == atoms:
                break
            is_neighbour = near < near_end and neighbour_atom[near] == b
            near += is_neighbour
            first, kb = first_orbital[b], kinds[b]
            nb = first_orbital[b + 1] - first
            strength = 0.0
            for mu in range(na):
                p, stop = cursor[mu], density_start[row + mu + 1]
                for nu in range(nb):
                    present = p < stop and density_column[p] == first + nu
                    entry = density_value[p] if present else 0.0
                    p += present
                    bond[mu, nu] = entry
                    strength += entry * entry
                cursor[mu] = p
            place = length
            length += nb
            for nu in range(nb):
                line_column[place + nu] = first + nu
            if b == a:
                own_place = place
                continue

            x, y, z, square = separation(positions, a, b)
            r = np.sqrt(square)
            interval, offset = locate(r)
            near_share = 1 - far_share(square, handover[ka, kb])
            in_full = near_share > 0 or strength > cutoffs.weak_bond
            monopole = look_up(coefficients, ka, kb, interval, first_repulsion[ka, kb], offset)

            if not (in_full or is_neighbour):
                energy -= monopole * strength / 4
                for mu in range(na):
                    for nu in range(nb):
                        line_value[mu, place + nu] = -0.5 * monopole * bond[mu, nu]
                continue

            for f in range(functions[ka, kb] if in_full else first_repulsion[ka, kb]):
                values[f] = look_up(coefficients, ka, kb, interval, f, offset)
            frame = frame_along(x / r, y / r, z / r)
            turn(bond, na, nb, frame)
            for mu in range(na):
                for nu in range(nb):
                    fock[mu, nu] = 0.0 if in_full else -0.5 * monopole * bond[mu, nu]
            if in_full:
                for mu in range(nb):
                    for nu in range(nb):
                        source[mu, nu] = near_share * net_blocks[b, mu, nu]
                for mu in range(na):
                    for nu in range(na):
                        felt[mu, nu] = 0.0
                turn(source, nb, nb, frame)
                n = 0
                while repulsions[ka, kb, n, 0] >= 0:
                    value = values[np.uint16(repulsions[ka, kb, n, 0])]
                    i, j = np.uint16(repulsions[ka, kb, n, 1]), np.uint16(repulsions[ka, kb, n, 2])
                    k, l = np.uint16(repulsions[ka, kb, n, 3]), np.uint16(repulsions[ka, kb, n, 4])
                    felt[i, j] += value * source[k, l]
                    fock[i, k] -= 0.5 * value * bond[j, l]
                    n += 1
                turn(felt, na, na, inverse(frame))
                for mu in range(na):
                    for nu in range(na):
                        potential[mu, nu] += felt[mu, nu]
            for mu in range(na):
                for nu in range(nb):
                    energy += 0.5 * bond[mu, nu] * fock[mu, nu]
            if is_neighbour:
                energy += 0.5 * values[CORE]
                n = 0
                while resonances[ka, kb, n, 0] >= 0:
                    value = values[np.uint16(resonances[ka, kb, n, 0])]
                    i, k = np.uint16(resonances[ka, kb, n, 1]), np.uint16(resonances[ka, kb, n, 2])
                    fock[i, k] += value
                    energy += value * bond[i, k]
                    n += 1
            turn(fock, na, nb, inverse(frame))
            for mu in range(na):
                for nu in range(nb):
                    line_value[mu, place + nu] = fock[mu, nu]

        if count + na * length >= out_value.size:
            return OUT_OF_ROOM
        for mu in range(na):
            for nu in range(na):
                energy += 0.5 * net_blocks[a, mu, nu] * potential[mu, nu]
                line_value[mu, own_place + nu] = (
                    own_blocks[a - first_atom, mu, nu] + potential[mu, nu]
                )
            for n in range(length):
                out_column[count], out_value[count] = line_column[n], line_value[mu, n]
                count += (not abs(line_value[mu, n]) <= cutoffs.smallest) | (n == own_place + mu)
            out_start[row + mu + 1] = count
        energies[a - first_atom] = energy
    return count
