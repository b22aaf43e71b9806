#!/bin/bash
# An ensemble, where COMMAND is coverage, calibrate or sweep:
#
#   sbatch jobs/ensemble.sbatch COMMAND CONFIG DIR [hpcsig options]
#
# Run it with hpcsig on the PATH, or name the program in $HPCSIG. Options before the script's name
# override the lines below. srun must speak the MPI library's protocol: SLURM_MPI_TYPE is pmi2 for
# MPICH (the default here), and pmix for Open MPI.
#SBATCH --job-name=hpcsig-ensemble
#SBATCH --ntasks=32
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@120
#SBATCH --open-mode=append
#SBATCH --requeue

command=(
    srun --mpi="${SLURM_MPI_TYPE:-pmi2}" "${HPCSIG:-hpcsig}"
    "${1:?give a command}" "${2:?give a config}" --resume -o "${3:?give an output folder}" "${@:4}"
)

# Slurm signals before the time limit. hpcsig then saves and exits with 75, and the job goes back
# into the queue. Status 138 means that the signal came while Python was still starting.
cancelled=
trap 'kill -USR1 "$step" 2>/dev/null' USR1
trap 'cancelled=yes' TERM
"${command[@]}" &
step=$!
until wait "$step"; status=$?; ! kill -0 "$step" 2>/dev/null; do :; done
if [[ -z $cancelled && ($status == 75 || $status == 138) ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
