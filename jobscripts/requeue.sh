#!/usr/bin/env bash
# Saves before its time limit, and requeues itself until the SCF ends:
#   sbatch requeue.sh input.h5 [SCF FLAGS]

# --- Your site's settings. Add --partition and --account, and load the MPI module, as needed.
# The signal's lead, in seconds, must be longer than one iteration.
#SBATCH --job-name=distdm
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
PYTHON=${DISTDM_PYTHON:-$HOME/envs/distdm/bin/python}
LAUNCHER=${DISTDM_LAUNCHER:-mpiexec} # or: srun --mpi=pmix
# ---

input=${1:?usage: sbatch requeue.sh INPUT [SCF FLAGS]}
name=${input%.*}
STOPPED=75

$LAUNCHER "$PYTHON" -m distdm.scf "$@" --checkpoint "$name.checkpoint.h5" \
  -o "$name.result.h5" --json "$name.result.json" &
launcher=$!
# The signal comes to this shell; both launchers pass it on to the ranks.
trap 'kill -USR1 $launcher; signalled=yes' USR1
while
  signalled=
  wait $launcher
  status=$?
  [ -n "$signalled" ] # the signal has ended the wait, not the job
do :; done

# Every run does at least one iteration, so --max-iterations also bounds the requeues.
if [ $status -eq $STOPPED ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
