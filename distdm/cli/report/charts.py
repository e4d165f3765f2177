"""The report's plots. Each function draws on the axes that it is given."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distdm.cli.report.contents import SHELL_ANGSTROM, Sparsity, Values

_BLUE, _ORANGE = "#0072b2", "#d55e00"  # of Okabe and Ito's palette for colour-blind readers
_INCHES = (5.2, 3.4)
_FAINTEST = 1e-6  # |D|, about what `normal` truncates
_STYLE = {"axes.spines.top": False, "axes.spines.right": False}


def svg(draw: Callable[..., None], *data: Any) -> bytes:
    with rc_context(_STYLE), io.BytesIO() as image:
        figure = Figure(_INCHES, layout="constrained")
        draw(figure.subplots(), *data)
        figure.savefig(image, format="svg", metadata={"Date": None})
        return image.getvalue()


def convergence(axes: Any, history: dict[str, np.ndarray]) -> None:
    for name, label, colour in (
        ("change_ev", "change of the energy", _BLUE),
        ("residual_ev", "residual", _ORANGE),
    ):
        axes.plot(history["number"], _loggable(history[name]), "o-", color=colour, label=label)
    if (_loggable(history["residual_ev"]) > 0).any():
        axes.set_yscale("log")
    axes.set(xlabel="iteration", ylabel="eV")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)


def phases(axes: Any, timings: dict[str, float]) -> None:
    names = sorted(timings, key=timings.__getitem__)
    bars = axes.barh(
        [n.replace("$", r"\$") for n in names], [timings[n] for n in names], color=_BLUE
    )
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set(xlabel="seconds")
    axes.margins(x=0.15)


def pattern(axes: Any, sparsity: Sparsity, orbitals: int) -> None:
    image = axes.imshow(
        np.ma.masked_invalid(_loggable(sparsity.picture)),
        "Blues",
        LogNorm(_FAINTEST, 1.0),
        extent=(0, orbitals, orbitals, 0),
        interpolation="none",
    )
    axes.set(xlabel="orbital", ylabel="orbital")
    axes.spines[:].set_visible(True)
    axes.figure.colorbar(image, label="largest |D|")


def decay(axes: Any, sparsity: Sparsity) -> None:
    held = np.flatnonzero(_loggable(sparsity.largest) > 0)
    middles = SHELL_ANGSTROM * (held + 0.5)
    axes.semilogy(middles, sparsity.largest[held], ".-", color=_BLUE, label="largest")
    axes.semilogy(
        middles, sparsity.root_mean_square[held], ".-", color=_ORANGE, label="root mean square"
    )
    axes.set(xlabel="distance between the atoms, Å", ylabel="|D| of the stored entries")
    axes.legend(frameon=False)


def levels(axes: Any, result: Values) -> None:
    occupied, empty = np.split(result.frontier_ev, [result.frontier_occupied])
    axes.hlines(occupied, 0, 1, _BLUE, label="occupied")
    axes.hlines(empty, 0, 1, _ORANGE, "dashed", label="empty")
    if occupied.size and empty.size:
        axes.annotate("", (0.5, empty[0]), (0.5, occupied[-1]), arrowprops={"arrowstyle": "<->"})
        middle = (empty[0] + occupied[-1]) / 2
        axes.text(0.53, middle, f"{empty[0] - occupied[-1]:.3f} eV", va="center")
    axes.set(xlim=(-0.1, 1.6), xticks=[], ylabel="eV")
    axes.spines["bottom"].set_visible(False)
    axes.legend(frameon=False, loc="center right")


def charges(axes: Any, values: np.ndarray, what: str) -> None:
    numbers, values = np.arange(1, values.size + 1), np.nan_to_num(values, posinf=0, neginf=0)
    width = np.clip(200 / values.size, 0.5, 12)
    colours = np.where(values < 0, _ORANGE, _BLUE)
    axes.vlines(numbers, 0, values, colours, linewidths=width, rasterized=values.size > 1000)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(xlabel=f"{what}, in the input's order", ylabel="charge, e", xlim=(0, values.size + 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _loggable(values: np.ndarray) -> np.ndarray:
    """Their sizes; NaN, which is not drawn, for 0 and for what has overflowed."""
    return np.where(np.isfinite(values) & (values != 0), np.abs(values), np.nan)
