#!/usr/bin/env bash
# Make a virtual environment in DIR in which mpi4py, petsc4py and slepc4py import.
#
#   jobscripts/install.sh DIR
#
# The first route that works is taken; DISTDM_ROUTE=existing, apt or source insists on one.
# PYTHON names the interpreter for the first and the last (default: python3).
set -euo pipefail

if [ $# -ne 1 ] || [ "${1#-}" != "$1" ]; then
  echo "usage: $0 DIR" >&2
  exit 2
fi
target=$1
python=${PYTHON:-python3}
apt_packages=(python3-petsc4py python3-slepc4py python3-petsc4py-real python3-slepc4py-real
  python3-mpi4py python3-scipy python3-venv openmpi-bin libopenblas0-pthread)

if [ -n "$(ls -A "$target" 2>/dev/null)" ] && [ ! -f "$target/pyvenv.cfg" ]; then
  echo "error: $target exists and is not a virtual environment. Name another folder." >&2
  exit 2
fi

# Imports the bindings without starting MPI, which login nodes often forbid.
has_bindings() {
  "$1" -c 'import mpi4py, petsc4py.lib, slepc4py.lib
petsc4py.lib.ImportPETSc(); slepc4py.lib.ImportSLEPc()' >/dev/null 2>&1
}

site_packages() {
  "$target/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'
}

# The bindings were compiled against this NumPy: pip must not replace it.
pin_numpy() {
  "$target/bin/python" -c 'import numpy; print("numpy==" + numpy.__version__)' >"$target/constraints.txt"
  "$target/bin/python" -m pip config --site --quiet set install.constraint \
    "$("$target/bin/python" -c 'import pathlib, sys; print(pathlib.Path(sys.prefix, "constraints.txt").as_uri())')"
}

route_existing() {
  has_bindings "$python" || return 1
  "$python" -m venv --system-site-packages "$target" || return 1
  # Record where they are, so that the environment works without PYTHONPATH.
  "$python" -c 'import os, mpi4py, numpy, petsc4py, slepc4py
for folder in {os.path.dirname(m.__path__[0]) for m in (mpi4py, numpy, petsc4py, slepc4py)}:
    print(folder)' >"$(site_packages)/distdm-bindings.pth"
}

route_apt() {
  command -v apt-get >/dev/null || return 1
  local installed as_root=()
  installed=$(dpkg-query -W -f '${db:Status-Status}\n' "${apt_packages[@]}" 2>/dev/null | grep -cx installed || true)
  if [ "$installed" -ne "${#apt_packages[@]}" ]; then
    if [ "$(id -u)" -ne 0 ]; then
      command -v sudo >/dev/null || return 1
      as_root=(sudo)
    fi
    echo "Installing with apt (about a minute): ${apt_packages[*]}"
    "${as_root[@]}" apt-get update -qq || return 1
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${apt_packages[@]}" >/dev/null || return 1
  fi
  # Debian's bindings belong to Debian's interpreter, which need not be first on PATH.
  /usr/bin/python3 -m venv --clear --system-site-packages "$target" || return 1
  local folder
  for folder in /usr/lib/{petscdir,slepcdir}/*/*real/lib/python3/dist-packages; do
    echo "$folder"
  done >"$(site_packages)/distdm-bindings.pth"
}

route_source() {
  if ! echo '#include <mpi.h>' | mpicc -E -x c - >/dev/null 2>&1; then
    echo "Building PETSc needs mpicc and mpi.h: load an MPI module, or install libopenmpi-dev." >&2
    return 1
  fi
  echo "warning: building PETSc and SLEPc from source. This takes about half an hour." >&2
  "$python" -m venv --clear "$target" || return 1
  PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-debugging=0} \
    "$target/bin/python" -m pip install numpy mpi4py petsc petsc4py slepc slepc4py
}

if [ -z "${DISTDM_ROUTE:-}" ] && has_bindings "$target/bin/python"; then
  echo "$target already has mpi4py, petsc4py and slepc4py."
  exit 0
fi
for route in ${DISTDM_ROUTE:-existing apt source}; do
  case $route in
    existing | apt | source) ;;
    *) echo "error: DISTDM_ROUTE is '$route'; it must be existing, apt or source." >&2; exit 2 ;;
  esac
  if "route_$route" && has_bindings "$target/bin/python"; then
    pin_numpy
    echo "$target is ready (route: $route)."
    exit 0
  fi
done
echo "error: no route gave a working mpi4py, petsc4py and slepc4py. See docs/install.md." >&2
exit 1
