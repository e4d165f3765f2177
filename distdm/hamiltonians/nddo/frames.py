"""A pair's own frame, with the second atom on the z axis, and blocks of orbitals turned in it."""

import numpy as np

from distdm.compiled import inlined, kernel
from distdm.hamiltonians.nddo.harmonics import D_FORMS, SP, SPD

Vector = tuple[float, float, float]
Frame = tuple[Vector, Vector, Vector]


def _tilts() -> np.ndarray:
    """How a block's components change as the z axis tilts towards x, and towards y."""
    tilts = np.zeros((2, SPD, SPD))
    for axis in range(2):
        vector = tilts[axis, 1:SP, 1:SP]
        vector[2, axis], vector[axis, 2] = 1.0, -1.0
        tilts[axis, SP:, SP:] = 2 * np.einsum("aij,ik,bkj->ab", D_FORMS, vector, D_FORMS)
    return tilts


_TILTS = _tilts()
# Axis, row and column of the entries that are not zero, those of p orbitals first.
_TILT_PLACES = np.array(sorted(np.argwhere(_TILTS).tolist(), key=lambda place: place[1]))
_TILT_VALUES = _TILTS[tuple(_TILT_PLACES.T)]


@inlined
def frame_along(x: float, y: float, z: float) -> Frame:
    """An orthonormal frame with the unit vector as its third axis (Duff et al., J. Comput. Graph.
    Tech. 6, 1 (2017))."""
    sign = 1.0 if z >= 0 else -1.0
    a = -1 / (sign + z)
    b = x * y * a
    return (1 + sign * x * x * a, sign * b, -sign * x), (b, sign + y * y * a, -y), (x, y, z)


@inlined
def inverse(f: Frame) -> Frame:
    return (f[0][0], f[1][0], f[2][0]), (f[0][1], f[1][1], f[2][1]), (f[0][2], f[1][2], f[2][2])


@inlined
def turn_vector(f: Frame, x: float, y: float, z: float) -> Vector:
    return (
        f[0][0] * x + f[0][1] * y + f[0][2] * z,
        f[1][0] * x + f[1][1] * y + f[1][2] * z,
        f[2][0] * x + f[2][1] * y + f[2][2] * z,
    )


@inlined
def turn(m: np.ndarray, rows: int, columns: int, f: Frame) -> None:
    """Express a block's rows and columns in the frame f."""
    if rows > 1:
        for j in range(columns):
            m[1, j], m[2, j], m[3, j] = turn_vector(f, m[1, j], m[2, j], m[3, j])
    if columns > 1:
        for i in range(rows):
            m[i, 1], m[i, 2], m[i, 3] = turn_vector(f, m[i, 1], m[i, 2], m[i, 3])
    if rows > SP or columns > SP:
        _turn_d(m, rows, columns, f)


@kernel
def _turn_d(m: np.ndarray, rows: int, columns: int, f: Frame) -> None:
    for j in range(columns if rows > SP else 0):
        m[4, j], m[5, j], m[6, j], m[7, j], m[8, j] = _turn_form(
            f, m[4, j], m[5, j], m[6, j], m[7, j], m[8, j]
        )
    for i in range(rows if columns > SP else 0):
        m[i, 4], m[i, 5], m[i, 6], m[i, 7], m[i, 8] = _turn_form(
            f, m[i, 4], m[i, 5], m[i, 6], m[i, 7], m[i, 8]
        )


@inlined
def _turn_form(
    f: Frame, planar: float, xz: float, axial: float, yz: float, xy: float
) -> tuple[float, float, float, float, float]:
    """f Q fᵀ, for the sum Q of the forms with these weights."""
    z = axial / np.sqrt(3.0)
    a = turn_vector(f, planar - z, xy, xz)
    b = turn_vector(f, xy, -planar - z, yz)
    c = turn_vector(f, xz, yz, 2 * z)
    new_xx, new_xy, new_xz = turn_vector(f, a[0], b[0], c[0])
    _, new_yy, new_yz = turn_vector(f, a[1], b[1], c[1])
    return (new_xx - new_yy) / 2, new_xz, -(new_xx + new_yy) * np.sqrt(0.75), new_yz, new_xy


@inlined
def add_torque(
    torque: np.ndarray, slope: np.ndarray, m: np.ndarray, rows: int, columns: int
) -> None:
    """The energy's change by each tilt of the frame, from its derivative `slope` by the block m."""
    for n in range(len(_TILT_VALUES)):
        axis, i, k = _TILT_PLACES[n, 0], _TILT_PLACES[n, 1], _TILT_PLACES[n, 2]
        if i >= rows and i >= columns:
            break
        change = 0.0
        for j in range(columns if i < rows else 0):
            change += slope[i, j] * m[k, j]
        for j in range(rows if i < columns else 0):
            change += slope[j, i] * m[j, k]
        torque[axis] += _TILT_VALUES[n] * change
