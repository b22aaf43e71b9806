#!/bin/bash
# One fit for each seed in the array, in DIR/SEED:
#
#   sbatch --array=1-20 jobs/array.sbatch CONFIG DIR [hpcsig options]
#
# Run it with hpcsig on the PATH, or name the program in $HPCSIG. Options before the script's name
# override the lines below. srun's --mpi is chosen to suit the MPI library, unless SLURM_MPI_TYPE
# names one.
#SBATCH --job-name=hpcsig-array
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
#SBATCH --array=1-10
#SBATCH --signal=USR1@120
#SBATCH --open-mode=append
#SBATCH --requeue

hpcsig=${HPCSIG:-hpcsig}
output=${2:?give an output folder}/$SLURM_ARRAY_TASK_ID
command=(
    srun --mpi="${SLURM_MPI_TYPE:-$("$hpcsig" doctor --srun-mpi)}" "$hpcsig"
    run "${1:?give a config}" --resume -o "$output" --set "seed=$SLURM_ARRAY_TASK_ID" "${@:3}"
)

# Slurm signals before the time limit. hpcsig then saves and exits with 75, and the job goes back
# into the queue. A rank that the signal finds starting or ending makes that 138 or 143.
cancelled=
trap 'kill -USR1 "$step" 2>/dev/null' USR1
trap 'cancelled=yes' TERM
stalled=$output/.hpcsig.stalled
rm -f -- "$stalled"
"${command[@]}" &
step=$!
# hpcsig writes that file when --stall-seconds has stopped it. The launcher may then wait for the
# silent node for ever, or end with any status.
(until [[ -e $stalled ]]; do sleep 5; done; sleep 2; kill -KILL "$step") &>/dev/null &
watcher=$!
until wait "$step" 2>/dev/null; status=$?; ! kill -0 "$step" 2>/dev/null; do :; done
kill "$watcher" 2>/dev/null
[[ ! -e $stalled ]] || status=75
if [[ -z $cancelled && $status =~ ^(75|138|143)$ ]]; then
    # One task of an array has the array's own id, which would requeue them all.
    job=$SLURM_JOB_ID
    [[ $job != "$SLURM_ARRAY_JOB_ID" ]] || job+=_$SLURM_ARRAY_TASK_ID
    # hpcsig removes this list of stops whenever it saves new work.
    stops=$output/.hpcsig.stops
    mkdir -p -- "$output" && echo "$job" >>"$stops"
    if [[ $(grep -cx -- "$job" "$stops") == [12] ]]; then
        scontrol requeue "$job"
    else
        echo "hpcsig: error: this job keeps stopping with no new work saved, so it is not" \
            "requeued. Submit it again with a longer --time, or --stall-seconds if it stalled." >&2
        exit 1
    fi
fi
exit "$status"
