"""The near field's energy, pair by pair, and its gradient.

In the pair's own frame the integrals depend on the distance alone. The force along the bond comes
from their slopes, and the force across it from the torque on the density's blocks.
"""

import numpy as np

from distdm.algebra.aij import Rows
from distdm.compiled import inlined, kernel
from distdm.hamiltonians.nddo.far_sum import far_share, far_share_slope
from distdm.hamiltonians.nddo.frames import add_torque, frame_along, inverse, turn, turn_vector
from distdm.hamiltonians.nddo.near_field import Basis, Cutoffs, locate, look_up, separation
from distdm.hamiltonians.nddo.tables import CORE, INTERVALS, SCALE_ANGSTROM, TERMS, PairTables
from distdm.structure.neighbours import Neighbours


@inlined
def _slope(c: np.ndarray, ka: int, kb: int, n: int, f: int, x: float) -> float:
    """Of `look_up`, by x."""
    slope = 0.0
    for power in range(TERMS - 1, 0, -1):
        slope = slope * x + power * c[ka, kb, n, f, power]
    return slope


@kernel
def pair_terms(
    basis: Basis,
    neighbours: Neighbours,
    tables: PairTables,
    cutoffs: Cutoffs,
    density: Rows,
    net_blocks: np.ndarray,
    gradient: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Add to the `gradient` of each atom of the basis' run, in eV/Å; and to `energies`, for each of
    its neighbours, the pair's whole energy, with the far field's share. Arguments as for
    `fock_rows`."""
    positions, kinds, first_orbital, atom_of_orbital, first_atom, end_atom = basis
    coefficients, first_repulsion, functions, resonances, repulsions = tables
    density_start, density_column, density_value = density
    neighbour_start, neighbour_atom = neighbours
    width, handover = net_blocks.shape[1], cutoffs.handover

    own, other, bond = np.zeros((width, width)), np.zeros((width, width)), np.zeros((width, width))
    by_own, by_other, by_bond = np.zeros_like(own), np.zeros_like(own), np.zeros_like(own)
    values, slopes = np.empty(coefficients.shape[3]), np.empty(coefficients.shape[3])
    torque = np.zeros(2)
    # The neighbours get the first slots, and the other atoms that the density reaches the rest.
    room = neighbour_atom.size + min(density_value.size, len(kinds))
    slot, partners = np.full(len(kinds), -1, np.int32), np.empty(room, np.int32)
    bonds = np.empty((room, width, width))

    for a in range(first_atom, end_atom):
        row = first_orbital[a] - first_orbital[first_atom]
        na, ka = first_orbital[a + 1] - first_orbital[a], kinds[a]
        near = neighbour_start[a - first_atom]
        used = near_count = neighbour_start[a - first_atom + 1] - near
        for s in range(used):
            partners[s], slot[neighbour_atom[near + s]] = neighbour_atom[near + s], s
            bonds[s] = 0.0
        for mu in range(na):
            for p in range(density_start[row + mu], density_start[row + mu + 1]):
                b = atom_of_orbital[density_column[p]]
                if slot[b] < 0:
                    partners[used], slot[b] = b, used
                    bonds[used] = 0.0
                    used += 1
                bonds[slot[b], mu, density_column[p] - first_orbital[b]] = density_value[p]

        for s in range(used):
            b = partners[s]
            slot[b] = -1
            if b == a:
                continue
            nb, kb = first_orbital[b + 1] - first_orbital[b], kinds[b]
            strength = 0.0
            for mu in range(na):
                for nu in range(nb):
                    bond[mu, nu], by_bond[mu, nu] = bonds[s, mu, nu], 0.0
                    strength += bond[mu, nu] ** 2
            x, y, z, square = separation(positions, a, b)
            r = np.sqrt(square)
            interval, offset = locate(r)
            per_angstrom = 2 * INTERVALS * SCALE_ANGSTROM / (r + SCALE_ANGSTROM) ** 2
            share = 1 - far_share(square, handover[ka, kb])
            is_weak = share == 0 and strength <= cutoffs.weak_bond
            frame = frame_along(x / r, y / r, z / r)
            energy = radial = coulomb = 0.0
            torque[0] = torque[1] = 0.0
            if is_weak:
                monopole = first_repulsion[ka, kb]
                energy = -strength / 2 * look_up(coefficients, ka, kb, interval, monopole, offset)
                radial = -strength / 2 * _slope(coefficients, ka, kb, interval, monopole, offset)

            if s < near_count or not is_weak:
                for f in range(functions[ka, kb]):
                    values[f] = look_up(coefficients, ka, kb, interval, f, offset)
                    slopes[f] = _slope(coefficients, ka, kb, interval, f, offset)
                for mu in range(max(na, nb)):
                    for nu in range(max(na, nb)):
                        own[mu, nu], other[mu, nu] = net_blocks[a, mu, nu], net_blocks[b, mu, nu]
                        by_own[mu, nu] = by_other[mu, nu] = 0.0
                turn(bond, na, nb, frame)
                turn(own, na, na, frame)
                turn(other, nb, nb, frame)
                exchange, n = 0.0 if is_weak else -0.5, 0
                while repulsions[ka, kb, n, 0] >= 0:
                    f, i, j = (
                        repulsions[ka, kb, n, 0],
                        repulsions[ka, kb, n, 1],
                        repulsions[ka, kb, n, 2],
                    )
                    k, l = repulsions[ka, kb, n, 3], repulsions[ka, kb, n, 4]
                    classical, exchanged = (
                        own[i, j] * other[k, l],
                        exchange * bond[i, k] * bond[j, l],
                    )
                    coulomb += values[f] * classical
                    energy += values[f] * exchanged
                    radial += slopes[f] * (share * classical + exchanged)
                    by_own[i, j] += share * values[f] * other[k, l]
                    by_other[k, l] += share * values[f] * own[i, j]
                    by_bond[i, k] += 2 * exchange * values[f] * bond[j, l]
                    n += 1
                if s < near_count:
                    energy, radial, n = energy + values[CORE], radial + slopes[CORE], 0
                    while resonances[ka, kb, n, 0] >= 0:
                        f, i, k = (
                            resonances[ka, kb, n, 0],
                            resonances[ka, kb, n, 1],
                            resonances[ka, kb, n, 2],
                        )
                        energy += 2 * values[f] * bond[i, k]
                        radial += 2 * slopes[f] * bond[i, k]
                        by_bond[i, k] += 2 * values[f]
                        n += 1
                    energies[near + s] += energy + coulomb
                add_torque(torque, by_bond, bond, na, nb)
                add_torque(torque, by_own, own, na, na)
                add_torque(torque, by_other, other, nb, nb)

            radial = (
                radial * per_angstrom - 2 * r * far_share_slope(square, handover[ka, kb]) * coulomb
            )
            pull = turn_vector(inverse(frame), torque[0] / r, torque[1] / r, radial)
            for axis in range(3):
                gradient[a - first_atom, axis] -= pull[axis]
