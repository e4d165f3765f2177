"""The kernel of the far field's direct sum. `far_field` has the energy and its notation."""

import numpy as np

from distdm.compiled import inlined, kernel

HANDOVER_WIDTH_ANGSTROM = 0.5
G1, G2 = 16, 20  # where they begin among the functions of distance
COMPONENTS = 11  # of multipoles or potentials: q, t, m, and T as xx, yy, zz, xy, xz, yz


@inlined
def far_share(distance_squared: float, start: float) -> float:
    """How much of a pair belongs to the far field: 0 up to `start`, then smoothly up to 1."""
    span = HANDOVER_WIDTH_ANGSTROM * (2 * start + HANDOVER_WIDTH_ANGSTROM)
    x = min(max((distance_squared - start * start) * (1 / span), 0.0), 1.0)
    return x * x * (3 - 2 * x)


@inlined
def far_share_slope(distance_squared: float, start: float) -> float:
    """By the square of the distance."""
    span = HANDOVER_WIDTH_ANGSTROM * (2 * start + HANDOVER_WIDTH_ANGSTROM)
    x = min(max((distance_squared - start * start) * (1 / span), 0.0), 1.0)
    return 6 * x * (1 - x) * (1 / span)


@inlined
def _geometry(
    target: tuple[float, float, float], sources: np.ndarray, j: int, start: float
) -> tuple[float, float, float, float, float]:
    """The unit vector to source j, 1/r, and the far field's share of 1/r."""
    x, y, z = sources[0, j] - target[0], sources[1, j] - target[1], sources[2, j] - target[2]
    square = x * x + y * y + z * z
    u = 1 / np.sqrt(max(square, start * start))
    return x * u, y * u, z * u, u, far_share(square, start) * u


@inlined
def _series(c: np.ndarray, f: int, u: float) -> float:
    v = u * u
    return float(c[f, 0] + v * (c[f, 1] + v * (c[f, 2] + v * c[f, 3])))


@inlined
def project(
    moments: np.ndarray, j: int, x: float, y: float, z: float
) -> tuple[float, float, float, float, float]:
    """T n, m·n and n·T n of source j."""
    tx = moments[5, j] * x + moments[8, j] * y + moments[9, j] * z
    ty = moments[8, j] * x + moments[6, j] * y + moments[10, j] * z
    tz = moments[9, j] * x + moments[10, j] * y + moments[7, j] * z
    along = moments[2, j] * x + moments[3, j] * y + moments[4, j] * z
    return tx, ty, tz, along, tx * x + ty * y + tz * z


@inlined
def _axial(c: np.ndarray, row: int, u: float, q: float, t: float, mn: float, tnn: float) -> float:
    """One row of G₀ x, without the target's powers of 1/r."""
    quadrupole = _series(c, 4 * row + 1, u) * t + _series(c, 4 * row + 3, u) * tnn
    return _series(c, 4 * row, u) * q + u * (_series(c, 4 * row + 2, u) * mn + u * quadrupole)


@kernel
def potential_sum(
    targets: np.ndarray,
    polar_targets: bool,
    sources: np.ndarray,
    moments: np.ndarray,
    polar_sources: bool,
    start: float,
    c: np.ndarray,
) -> np.ndarray:
    """The derivative of the energy by each target's multipoles. An atom that is not polar has
    only a charge; each of the four cases has its own loop, so that it is vectorized."""
    potential = np.zeros((len(targets), COMPONENTS))
    for i in range(len(targets)):
        here = (targets[i, 0], targets[i, 1], targets[i, 2])
        vq = vt = vx = vy = vz = vxx = vyy = vzz = vxy = vxz = vyz = 0.0
        if not polar_targets and not polar_sources:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                vq += w * _series(c, 0, u) * moments[0, j]
        elif not polar_targets:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                tx, ty, tz, mn, tnn = project(moments, j, x, y, z)
                vq += w * _axial(c, 0, u, moments[0, j], moments[1, j], mn, tnn)
        elif not polar_sources:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                w *= moments[0, j]
                vq += w * _series(c, 0, u)
                vt += w * u * u * _series(c, 4, u)
                pull, bend = w * u * _series(c, 8, u), w * u * u * _series(c, 12, u)
                vx, vy, vz = vx + pull * x, vy + pull * y, vz + pull * z
                vxx, vyy, vzz = vxx + bend * x * x, vyy + bend * y * y, vzz + bend * z * z
                vxy, vxz, vyz = vxy + bend * x * y, vxz + bend * x * z, vyz + bend * y * z
        else:
            for j in range(sources.shape[1]):
                x, y, z, u, w = _geometry(here, sources, j, start)
                tx, ty, tz, mn, tnn = project(moments, j, x, y, z)
                q, t = moments[0, j], moments[1, j]
                mx, my, mz = moments[2, j], moments[3, j], moments[4, j]
                w2 = w * u * u
                vq += w * _axial(c, 0, u, q, t, mn, tnn)
                vt += w2 * _axial(c, 1, u, q, t, mn, tnn)
                pull = w * u * _axial(c, 2, u, q, t, mn, tnn)
                mm, mt = w2 * _series(c, G1, u), w2 * u * _series(c, G1 + 1, u)
                vx += pull * x + mm * mx + mt * tx
                vy += pull * y + mm * my + mt * ty
                vz += pull * z + mm * mz + mt * tz
                # The potential on T is the symmetric part of n ⊗ e, plus g₂ T.
                bend = w2 * _axial(c, 3, u, q, t, mn, tnn)
                tm, tt = w2 * u * _series(c, G1 + 2, u), w2 * u * u * _series(c, G1 + 3, u)
                ex = bend * x + tm * mx + tt * tx
                ey = bend * y + tm * my + tt * ty
                ez = bend * z + tm * mz + tt * tz
                twist = w2 * u * u * _series(c, G2, u)
                vxx += x * ex + twist * moments[5, j]
                vyy += y * ey + twist * moments[6, j]
                vzz += z * ez + twist * moments[7, j]
                vxy += 0.5 * (x * ey + y * ex) + twist * moments[8, j]
                vxz += 0.5 * (x * ez + z * ex) + twist * moments[9, j]
                vyz += 0.5 * (y * ez + z * ey) + twist * moments[10, j]
        for n, value in enumerate((vq, vt, vx, vy, vz, vxx, vyy, vzz, vxy, vxz, vyz)):
            potential[i, n] = value
    return potential
