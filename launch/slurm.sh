#!/usr/bin/env bash
# Submits amt-jax to Slurm, with one task for each GPU. Near its time limit the job saves and requeues itself.
#
#   launch/slurm.sh [--nodes 1] [--gpus 1] [--cpus 8] [--time 24:00:00] [--partition P] [--account A]
#                   [--array 0-8] [--dry-run] -- train --config NAME --workdir DIR ...
#
# --gpus is for each node, and --cpus for each GPU. With --array, each job gets `--index N` for `reproduce`.
set -euo pipefail

# Slurm runs a copy of this file elsewhere, so the job itself needs nothing beside it.
if [[ ${1-} == --as-job ]]; then
  srun --kill-on-bad-exit=1 amt-jax "${@:2}" ${SLURM_ARRAY_TASK_ID:+--index "$SLURM_ARRAY_TASK_ID"} &
  step=$!
  trap : TERM
  status=0
  wait "$step" || status=$?
  while kill -0 "$step" 2>/dev/null; do
    status=0
    wait "$step" || status=$?
  done
  if ((status == 143)); then # saved after SIGTERM
    scontrol requeue "$SLURM_JOB_ID"
  fi
  exit "$status"
fi

# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

nodes=1 gpus=1 cpus=8 time=24:00:00 partition='' account='' array=''
parse "nodes gpus cpus time partition account array" "$@"
need_arguments
for name in nodes gpus cpus; do need_count "$name" "${!name}"; done

# --gres and not --gpus-per-task: JAX picks a task's GPU by its local rank, among all of the node's.
run sbatch --job-name=amt-jax --nodes="$nodes" --ntasks-per-node="$gpus" --gres="gpu:$gpus" \
  --cpus-per-task="$cpus" --time="$time" --signal=TERM@300 --requeue --open-mode=append \
  ${partition:+"--partition=$partition"} ${account:+"--account=$account"} ${array:+"--array=$array"} \
  "$0" --as-job "${arguments[@]}"
