#!/usr/bin/env bash
# One structure on one node:  sbatch one_node.sh input.h5 [SCF FLAGS]

# --- Your site's settings. Add --partition and --account, and load the MPI module, as needed.
#SBATCH --job-name=distdm
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
PYTHON=${DISTDM_PYTHON:-$HOME/envs/distdm/bin/python}
LAUNCHER=${DISTDM_LAUNCHER:-mpiexec} # or: srun --mpi=pmix
# ---

input=${1:?usage: sbatch one_node.sh INPUT [SCF FLAGS]}
name=${input%.*}
# Out of time, it stops with status 75. Submit it again, and it goes on.
$LAUNCHER "$PYTHON" -m distdm.scf "$@" --checkpoint "$name.checkpoint.h5" \
  -o "$name.result.h5" --json "$name.result.json"
