"""`scf --dry-run`: the size of a job."""

from dataclasses import dataclass
from pathlib import Path

from distdm.cli import console
from distdm.hamiltonians.electrons import charge_and_multiplicity, count_orbitals, count_spins
from distdm.io.results import write_json
from distdm.parallel import Comm, on_root
from distdm.scf.memory import memory_per_rank_mb
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.structure.lewis import lewis_structure

_OTHER_RANK_COUNTS = (4, 16, 64, 256, 1024, 4096)
_LEAST_ATOMS_PER_RANK = 50  # with fewer, more ranks only wait


def dry_run(structure: Structure, settings: Settings, comm: Comm, json_file: Path | None) -> None:
    state = charge_and_multiplicity(structure, settings, lewis_structure(structure))
    plan = _Plan(
        len(structure),
        int(count_orbitals(structure, settings.method, settings.basis).sum()),
        sum(count_spins(structure, settings, *state)),
        comm.size,
        memory_per_rank_mb(structure, settings, comm.size),
    )
    console.say(f"orbitals         {plan.orbitals}\nelectrons        {plan.electrons}")
    console.say(f"memory per rank  {plan.memory_per_rank_mb:.0f} MB, within a factor of two")
    for ranks in _OTHER_RANK_COUNTS:
        if comm.size < ranks <= len(structure) // _LEAST_ATOMS_PER_RANK:
            memory = memory_per_rank_mb(structure, settings, ranks)
            console.say(f"  on {ranks:4} ranks  {memory:.0f} MB")
    if json_file:
        on_root(comm, lambda: write_json(json_file, plan))


@dataclass
class _Plan:
    atoms: int
    orbitals: int
    electrons: int
    ranks: int
    memory_per_rank_mb: float
