"""The gradient of the far field's direct sum. `far_field` has the energy and its notation."""

import numpy as np

from distdm.compiled import inlined, kernel
from distdm.hamiltonians.nddo.far_sum import G1, G2, far_share, far_share_slope, project

_Pair = tuple[float, float]


@inlined
def _function(c: np.ndarray, f: int, v: float, power: int, scale: float) -> _Pair:
    """`scale` = r^−power times a series in v = r⁻², and −r times its slope."""
    value = c[f, 0] + v * (c[f, 1] + v * (c[f, 2] + v * c[f, 3]))
    steeper = v * (2 * c[f, 1] + v * (4 * c[f, 2] + v * 6 * c[f, 3]))
    return scale * value, scale * (power * value + steeper)


@inlined
def _row(
    c: np.ndarray,
    row: int,
    u: float,
    power: int,
    scale: float,
    x: tuple[float, float, float, float],
) -> tuple[float, float, float, float]:
    """One row of G₀ x, −r times its slope, and the row's entries for m·n and n·T n."""
    v = u * u
    q, q_slope = _function(c, 4 * row, v, power, scale)
    t, t_slope = _function(c, 4 * row + 1, v, power + 2, scale * v)
    m, m_slope = _function(c, 4 * row + 2, v, power + 1, scale * u)
    n, n_slope = _function(c, 4 * row + 3, v, power + 2, scale * v)
    slope = q_slope * x[0] + t_slope * x[1] + m_slope * x[2] + n_slope * x[3]
    return q * x[0] + t * x[1] + m * x[2] + n * x[3], slope, m, n


@kernel
def gradient_sum(
    targets: np.ndarray,
    own: np.ndarray,
    sources: np.ndarray,
    moments: np.ndarray,
    is_polar: bool,
    start: float,
    c: np.ndarray,
) -> np.ndarray:
    """By target, whose multipoles are the columns of `own`. `is_polar` if either side is."""
    gradient = np.zeros((len(targets), 3))
    for i in range(len(targets)):
        gx = gy = gz = 0.0
        here_x, here_y, here_z = targets[i, 0], targets[i, 1], targets[i, 2]
        q, t, mx, my, mz = own[0, i], own[1, i], own[2, i], own[3, i], own[4, i]
        for j in range(0 if is_polar else sources.shape[1]):
            x, y, z = sources[0, j] - here_x, sources[1, j] - here_y, sources[2, j] - here_z
            square = x * x + y * y + z * z
            u = 1 / np.sqrt(max(square, start * start))
            value, slope = _function(c, 0, u * u, 1, u * q * moments[0, j])
            pull = (
                2 * far_share_slope(square, start) * value
                - far_share(square, start) * slope * u * u
            )
            gx, gy, gz = gx + pull * x, gy + pull * y, gz + pull * z
        for j in range(sources.shape[1] if is_polar else 0):
            x, y, z = sources[0, j] - here_x, sources[1, j] - here_y, sources[2, j] - here_z
            square = x * x + y * y + z * z
            u = 1 / np.sqrt(max(square, start * start))
            x, y, z, v = x * u, y * u, z * u, u * u
            ax, ay, az, a_mn, a_tnn = project(own, i, x, y, z)
            bx, by, bz, b_mn, b_tnn = project(moments, j, x, y, z)
            nx, ny, nz = moments[2, j], moments[3, j], moments[4, j]
            source = (moments[0, j], moments[1, j], b_mn, b_tnn)
            e0, s0, m0, n0 = _row(c, 0, u, 1, u, source)
            e1, s1, m1, n1 = _row(c, 1, u, 3, u * v, source)
            e2, s2, m2, n2 = _row(c, 2, u, 2, v, source)
            e3, s3, m3, n3 = _row(c, 3, u, 3, u * v, source)
            mm, mm_slope = _function(c, G1, v, 3, u * v)
            mt, mt_slope = _function(c, G1 + 1, v, 4, v * v)
            tm, tm_slope = _function(c, G1 + 2, v, 4, v * v)
            tt, tt_slope = _function(c, G1 + 3, v, 5, u * v * v)
            g2, g2_slope = _function(c, G2, v, 5, u * v * v)
            m_m, m_t = mx * nx + my * ny + mz * nz, mx * bx + my * by + mz * bz
            t_m, t_t = ax * nx + ay * ny + az * nz, ax * bx + ay * by + az * bz
            twist = (
                own[5, i] * moments[5, j] + own[6, i] * moments[6, j] + own[7, i] * moments[7, j]
            )
            twist += 2 * (
                own[8, i] * moments[8, j] + own[9, i] * moments[9, j] + own[10, i] * moments[10, j]
            )
            value = q * e0 + t * e1 + a_mn * e2 + a_tnn * e3
            value += mm * m_m + mt * m_t + tm * t_m + tt * t_t + g2 * twist
            slope = q * s0 + t * s1 + a_mn * s2 + a_tnn * s3
            slope += (
                mm_slope * m_m + mt_slope * m_t + tm_slope * t_m + tt_slope * t_t + g2_slope * twist
            )

            # The derivative by n is e₂ mₐ + by_m m_b + Tₐ (…) + T_b (…).
            by_m, by_t = (
                q * m0 + t * m1 + a_mn * m2 + a_tnn * m3,
                q * n0 + t * n1 + a_mn * n2 + a_tnn * n3,
            )
            px, py, pz, _, _ = project(
                own,
                i,
                2 * e3 * x + tm * nx + tt * bx,
                2 * e3 * y + tm * ny + tt * by,
                2 * e3 * z + tm * nz + tt * bz,
            )
            rx, ry, rz, _, _ = project(
                moments,
                j,
                2 * by_t * x + mt * mx + tt * ax,
                2 * by_t * y + mt * my + tt * ay,
                2 * by_t * z + mt * mz + tt * az,
            )
            dx, dy, dz = (
                e2 * mx + by_m * nx + px + rx,
                e2 * my + by_m * ny + py + ry,
                e2 * mz + by_m * nz + pz + rz,
            )
            w = far_share(square, start) * u
            pull = 2 * square * u * far_share_slope(square, start) * value - w * (
                slope + dx * x + dy * y + dz * z
            )
            gx, gy, gz = gx + pull * x + w * dx, gy + pull * y + w * dy, gz + pull * z + w * dz
        gradient[i, 0], gradient[i, 1], gradient[i, 2] = -gx, -gy, -gz
    return gradient
