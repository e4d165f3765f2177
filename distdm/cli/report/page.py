"""The report's HTML. It is built as a tree, so that whatever comes from a file stays text."""

import base64
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from distdm.cli import console, scf_log
from distdm.cli.report import charts
from distdm.cli.report.contents import Contents, read_contents
from distdm.errors import InputError
from distdm.io.files import check_outputs, replacing
from distdm.structure.elements import SYMBOLS

_MOST_ROWS = 2000  # of a table: a protein's residues, but not all of its water
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: white;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr));
       gap: 0 2.5rem }
section { min-width: 0 } img { width: 100% } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .5rem; border-bottom: 1px solid #ddd; text-align: left }
.numbers td, .numbers th { text-align: right; white-space: nowrap }
td:first-child { white-space: nowrap }
details { overflow: auto; max-height: 26rem } summary { cursor: pointer; color: #0072b2 }
.failed { background: #b00020; color: white; padding: .5rem 1rem; font-weight: bold }
"""


def report(arguments: Namespace) -> None:
    if arguments.output.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"{arguments.output} would hold HTML. End the name in .html.")
    check_outputs([arguments.input], [arguments.output])
    text = page(arguments.input.name, read_contents(arguments.input))
    with replacing(arguments.output) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    console.say(f"wrote {arguments.output}")


def page(title: str, contents: Contents) -> str:
    html = Element("html", lang="en")
    head, body = SubElement(html, "head"), SubElement(html, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    SubElement(head, "title").text = f"{title} · distdm"
    SubElement(head, "style").text = _STYLE
    SubElement(body, "h1").text = title
    if not contents.result.converged:
        warning = "NOT CONVERGED: these are the numbers of the last iteration, and no result."
        SubElement(body, "p", {"class": "failed"}).text = warning
    main = SubElement(body, "main")
    for add in (_overview, _convergence, _density, _levels, _charges):
        add(main, contents)
    return f"<!DOCTYPE html>\n{tostring(html, 'unicode', method='html')}\n"


def _overview(main: Element, contents: Contents) -> None:
    result = contents.result
    values = ((name, f"{value} {unit}") for name, value, unit in scf_log.quantities(result))
    _table(_section(main, "Result"), (), values)
    rows = [
        ("formula", contents.structure.formula),
        ("size", f"{result.atoms:,} atoms, {result.orbitals:,} orbitals"),
        ("electrons", f"{result.electrons:,}, multiplicity {result.multiplicity}"),
        ("charge", result.charge),
        ("method", "/".join(filter(None, (result.method.upper(), result.basis)))),
        ("solvent", result.solvent or "none"),
        ("accuracy, solver", f"{result.accuracy}, {result.solver}"),
        ("ranks", result.ranks),
        ("cost", f"{result.seconds:.1f} s, {result.peak_memory_mb:.0f} MB"),
    ]
    _table(_section(main, "Calculation"), (), rows)


def _convergence(main: Element, contents: Contents) -> None:
    result, history = contents.result, contents.history
    state = "Converged" if result.converged else "Not converged"
    section = _section(main, "Convergence", f"{state} after {result.iterations} iterations.")
    _chart(section, charts.convergence, history)
    columns = (history[name] for name in ("number", "total_energy_ev", "residual_ev", "seconds"))
    rows = ((n, f"{e:.6f}", f"{r:.1e}", f"{s:.2f}") for n, e, r, s in zip(*columns, strict=True))
    _folded_table(section, "Iterations", ("", "energy, eV", "residual, eV", "seconds"), rows)
    section = _section(main, "Time by phase", "Wall time on the first rank.")
    _chart(section, charts.phases, result.timings)


def _density(main: Element, contents: Contents) -> None:
    sparsity, size = contents.sparsity, int(contents.result.orbitals)
    text = (
        f"{sparsity.entries / size:,.0f} entries a row, {sparsity.entries / size**2:.1%} of the "
        "matrix. Atoms that are close in space are drawn side by side."
    )
    _chart(_section(main, "Sparsity of the density", text), charts.pattern, sparsity, size)
    text = "The smaller the gap, the further the density reaches, and the more each atom costs."
    _chart(_section(main, "Decay of the density", text), charts.decay, sparsity)


def _levels(main: Element, contents: Contents) -> None:
    result = contents.result
    if result.frontier_ev is None:
        _section(main, "Levels at the gap", "This run has computed none.")
        return
    section = _section(main, "Levels at the gap", "--frontier K computes K on each side.")
    _chart(section, charts.levels, result)
    rows = ((name, f"{e:.4f}", f"{r:.1e}") for name, e, r in scf_log.levels(result))
    _folded_table(section, "Levels", ("orbital", "level, eV", "residual, eV"), rows)


def _charges(main: Element, contents: Contents) -> None:
    structure, charges = contents.structure, contents.result.atomic_charges
    if structure.labels:
        names, residue = structure.labels.residues()
        what, charges = "residue", np.bincount(residue, charges)
    else:
        what, names = "atom", np.array(SYMBOLS)[structure.numbers]
    text = f"They sum to {round(charges.sum(), 3) + 0.0:+.3f} e."
    section = _section(main, f"Charges by {what}", text)
    _chart(section, charts.charges, charges, what)
    shown = np.sort(np.argsort(-np.abs(charges))[:_MOST_ROWS])
    caption = "Charges" if shown.size == charges.size else f"The {_MOST_ROWS:,} largest charges"
    rows = ((n + 1, names[n], f"{charges[n]:+.3f}") for n in shown)
    _folded_table(section, caption, ("", what, "charge, e"), rows)


def _section(main: Element, heading: str, text: str = "") -> Element:
    section = SubElement(main, "section")
    SubElement(section, "h2").text = heading
    if text:
        SubElement(section, "p").text = text
    return section


def _chart(section: Element, draw: Callable[..., None], *data: Any) -> None:
    image = base64.b64encode(charts.svg(draw, *data)).decode()
    alt = f"Plot: {section[0].text}"
    SubElement(section, "img", src=f"data:image/svg+xml;base64,{image}", alt=alt)


def _table(parent: Element, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Element:
    table = SubElement(parent, "table")
    for tag, group in (("th", [header] if header else []), ("td", rows)):
        for row in group:
            line = SubElement(table, "tr")
            for cell in row:
                SubElement(line, tag).text = str(cell)
    return table


def _folded_table(
    section: Element, caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    details = SubElement(section, "details")
    SubElement(details, "summary").text = caption
    _table(details, header, rows).set("class", "numbers")
