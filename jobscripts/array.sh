#!/usr/bin/env bash
# Many structures, one task each. LIST names one input per line; `distdm prepare` stores each one's
# charge.  sbatch --array=1-N array.sh LIST [SCF FLAGS]

# --- Your site's settings. Add --partition and --account, and load the MPI module, as needed.
#SBATCH --job-name=distdm
#SBATCH --nodes=1
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
PYTHON=${DISTDM_PYTHON:-$HOME/envs/distdm/bin/python}
LAUNCHER=${DISTDM_LAUNCHER:-mpiexec} # or: srun --mpi=pmix
# ---

list=${1:?usage: sbatch --array=1-N array.sh LIST [SCF FLAGS]}
shift
line=${SLURM_ARRAY_TASK_ID:?submit with --array=1-N}
input=$(sed -n "${line}p" "$list" | tr -d '\r')
name=${input%.*}
$LAUNCHER "$PYTHON" -m distdm.scf "${input:?$list has no line $line}" "$@" \
  --checkpoint "$name.checkpoint.h5" -o "$name.result.h5" --json "$name.result.json"
