#!/usr/bin/env bash
# Submits amt-jax to Slurm, with one task for each GPU. Near its time limit the job saves and requeues itself.
#
#   launch/slurm.sh [--nodes 1] [--gpus 1] [--cpus 8] [--time 24:00:00] [--dry-run] [SBATCH_OPTION...]
#                   -- train --config NAME --workdir DIR ...
#
# --gpus is for each node, and --cpus for each GPU. Any other option, such as --partition or --mem, goes to sbatch.
# With --array, each job gets `--index N` for `reproduce`.
set -euo pipefail

# Slurm runs a copy of this file elsewhere, so the job itself needs nothing beside it.
if [[ ${1-} == --as-job ]]; then
  shift
  job=$SLURM_JOB_ID warned=false
  if [[ ${SLURM_ARRAY_TASK_ID-} ]]; then # one element's plain number is that of the whole array
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "$@" --index "$SLURM_ARRAY_TASK_ID"
  fi
  # The time limit's warning is USR1, because `scancel` sends TERM. The tasks save on TERM.
  trap 'warned=true; scancel --signal=TERM "$job"' USR1
  trap : TERM
  # Some versions of srun do not inherit the job's cores for each task.
  srun --kill-on-bad-exit=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" amt-jax "$@" &
  step=$!
  while true; do # a signal ends `wait`, and not the step
    status=0
    wait "$step" || status=$?
    kill -0 "$step" 2>/dev/null || break
  done
  if $warned && ((status)) && [[ $(squeue --noheader --jobs="$job" --format=%T) == RUNNING ]]; then
    scontrol requeue "$job"
  fi
  exit "$status"
fi

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

nodes=1 gpus=1 cpus=8 time=24:00:00
parse "nodes gpus cpus time ..." "$@"
need_arguments
for name in nodes gpus cpus; do need_count "$name" "${!name}"; done

# --gres and not --gpus-per-task: JAX picks a task's GPU by its local rank, among all of the node's.
run sbatch --job-name=amt-jax --nodes="$nodes" --ntasks-per-node="$gpus" --gres="gpu:$gpus" \
  --cpus-per-task="$cpus" --time="$time" --signal=B:USR1@300 --requeue --open-mode=append \
  "${others[@]}" "$0" --as-job "${arguments[@]}"
