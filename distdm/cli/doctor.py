"""The `doctor` command: what this installation is, and what is wrong with it.

Each check imports what it looks at, so that a broken part spoils only its own line.
"""

import os
import shutil
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from distdm.cli import console, launcher
from distdm.errors import InputError

_REINSTALL = "Make a new environment with jobscripts/install.sh."
_PROBE = "from mpi4py import MPI; print('ranks', MPI.COMM_WORLD.size)"
_PROBE_SECONDS = 60
# Open MPI's refusals of root and of more ranks than cores say nothing of the installation.
_PROBE_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_VECTOR_FEATURES = {"avx512f": "AVX-512", "avx2": "AVX2", "neon": "NEON"}


def doctor(_: Namespace) -> None:
    checks: dict[str, Callable[[], str]] = {
        "versions": _versions,
        "MPI": _mpi,
        "launcher": _launcher,
        "PETSc": _petsc,
        "HDF5": _hdf5,
        "vectors": _vectors,
        "threads": _threads,
        "kernel cache": _cache,
    }
    problems: list[str] = []
    for name, check in checks.items():
        if name == "PETSc" and {"MPI", "launcher"} & set(problems) and launcher.tasks_started() > 1:
            break  # what follows starts MPI, which would abort
        try:
            finding = check()
        except Exception as error:
            is_ours = isinstance(error, InputError)
            finding = f"PROBLEM: {error}" if is_ours else f"PROBLEM: {error!r}. {_REINSTALL}"
            problems.append(name)
        console.say(f"{name:13} {finding}")
    if problems:
        raise InputError(f"something is wrong with: {', '.join(problems)}. See the remedies above.")
    console.say("\nAll is well.")


def _versions() -> str:
    names = ("numpy", "scipy", "numba", "h5py", "mpi4py", "petsc4py", "slepc4py")
    found = ", ".join(f"{name} {import_module(name).__version__}" for name in names)
    return f"distdm {version('distdm')}, Python {sys.version.split()[0]}, {found}"


def _mpi() -> str:
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    name, numbers = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, numbers))}"


def _launcher() -> str:
    if launcher.tasks_started() > 1:
        return f"has started {launcher.start_mpi().size} ranks that see each other"
    mpiexec = shutil.which("mpiexec")
    if not mpiexec:
        raise InputError("there is no mpiexec on the PATH. Load the MPI module that mpi4py uses.")
    command, environment = (
        [mpiexec, "-n", "2", sys.executable, "-c", _PROBE],
        os.environ | _PROBE_ENVIRONMENT,
    )
    try:
        probe = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{mpiexec} -n 2 has not ended in {_PROBE_SECONDS} s. Try it in a job."
        ) from None
    if "ranks 1" in probe.stdout:
        raise InputError(
            f"{mpiexec} starts separate one-rank jobs: it belongs to another MPI than mpi4py's "
            f"({_mpi()}). Put that MPI's mpiexec first on the PATH."
        )
    if "ranks 2" not in probe.stdout:
        raise InputError(f"{mpiexec} -n 2 fails: {' '.join(probe.stderr.split())[:300]}")
    needs_consent = (
        os.geteuid() == 0 and "Open MPI" in _mpi() and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ
    )
    consent = "; as root, set OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
    return f"{mpiexec} starts ranks that see each other{consent * needs_consent}"


def _petsc() -> str:
    launcher.start_mpi()
    import numpy as np
    from petsc4py import PETSc

    import_module("slepc4py.SLEPc")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"its scalars are {np.dtype(PETSc.ScalarType)}. Use a real, double build.")
    indices = np.iinfo(PETSc.IntType)
    return f"{indices.bits}-bit indices: up to {indices.max:.1e} non-zeros per matrix and rank"


def _hdf5() -> str:
    import h5py

    how = "in parallel" if h5py.get_config().mpi else "in slabs through rank 0"
    return f"{h5py.version.hdf5_version}; files are written {how}"


def _vectors() -> str:
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    found = [name for key, name in _VECTOR_FEATURES.items() if features.get(key)]
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        raise InputError("NUMBA_DISABLE_JIT is set, and the kernels cannot run. Unset it.")
    return (
        f"{binding.get_host_cpu_name()}: {found[0] if found else 'no wide vectors; expect it slow'}"
    )


def _threads() -> str:
    from threadpoolctl import threadpool_info

    threads = max((library["num_threads"] for library in threadpool_info()), default=1)
    advice = "; with one rank per core, set OMP_NUM_THREADS=1" * (threads > 1)
    return f"{len(os.sched_getaffinity(0))} cores here, {threads} BLAS thread(s) per rank{advice}"


def _cache() -> str:
    from distdm.algebra import tiled
    from distdm.compiled import cache_folder

    folder = cache_folder(Path(tiled.__file__).parent)
    if folder is None:
        raise InputError("no folder is writable, so every run compiles. Set NUMBA_CACHE_DIR.")
    is_warm = any(folder.rglob("*.nbc"))
    return f"{folder.parent} ({'warm' if is_warm else 'cold: the first run compiles'})"
