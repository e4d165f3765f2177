"""Markdown tables, as the docs show them."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Each row is printed as it comes. Returns the whole."""
    lines = [f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|"]
    print(lines[0], flush=True)
    for row in rows:
        lines.append(f"| {' | '.join(map(_cell, row))} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, Integral) or isinstance(value, Real) and abs(value) >= 100:
        return f"{value:,.0f}"
    if isinstance(value, Real):
        return f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:.3g}"
    return "" if value is None else str(value)
