#!/usr/bin/env bash
# One structure on several nodes:  sbatch many_nodes.sh input.h5 [SCF FLAGS]
# The environment and the input's folder must be on a file system that all nodes see.

# --- Your site's settings. Add --partition and --account, and load the MPI module, as needed.
#SBATCH --job-name=distdm
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --time=04:00:00
PYTHON=${DISTDM_PYTHON:-$HOME/envs/distdm/bin/python}
LAUNCHER=${DISTDM_LAUNCHER:-srun --mpi=pmix} # or: mpiexec
# ---

input=${1:?usage: sbatch many_nodes.sh INPUT [SCF FLAGS]}
name=${input%.*}
# Finds a wrong launcher or a broken environment in seconds, and says what to do.
$LAUNCHER "$PYTHON" -m distdm doctor || exit
$LAUNCHER "$PYTHON" -m distdm.scf "$@" --checkpoint "$name.checkpoint.h5" \
  -o "$name.result.h5" --json "$name.result.json"
