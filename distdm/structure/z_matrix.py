"""From internal coordinates to Cartesian ones."""

import numpy as np

_IN_LINE = 1e-6  # the sine of an angle below which it fixes no plane


def place_atom(
    anchors: list[np.ndarray], length: float, angle: float, torsion: float
) -> np.ndarray | None:
    """At `length` from the first anchor, at `angle` to the second and `torsion` to the third, in
    degrees. Without them it lies along x, and in the xy plane. None if they do not fix it."""
    if len(anchors) == 1:
        return anchors[0] + [length, 0, 0]
    angle, torsion = np.radians([angle, torsion])
    if not (distance := np.linalg.norm(axis := anchors[1] - anchors[0])):
        return None
    axis = axis / distance
    side = anchors[2] - anchors[1] if len(anchors) > 2 else np.eye(3)[int(abs(axis[1]) < 0.9)]
    side = side - side @ axis * axis
    if np.linalg.norm(side) < _IN_LINE:
        return anchors[0] + length * np.cos(angle) * axis if abs(np.sin(angle)) < _IN_LINE else None
    side /= np.linalg.norm(side)
    around = np.cos(torsion) * side - np.sin(torsion) * np.cross(axis, side)
    return anchors[0] + length * (np.cos(angle) * axis + np.sin(angle) * around)
