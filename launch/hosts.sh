#!/usr/bin/env bash
# Runs amt-jax over ssh, as one process on each host with all of that host's GPUs.
#
#   launch/hosts.sh --hosts a,b,c [--port 29500] [--command amt-jax] [--cache DIR] [--dry-run] -- train ...
#
# The hosts share this folder, the workdir and the data. --command is the path of amt-jax there, and
# --cache a shared folder for compiled steps.
# Stopping this script makes the run save and stop.
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

hosts='' port=29500 command=amt-jax cache=''
parse "hosts port command cache" "$@"
need_arguments
need_count port "$port"
[[ $hosts ]] || fail "give --hosts"
IFS=, read -ra names <<<"$hosts"

# ssh forwards no signal, so each host sends SIGTERM to its process when its standard input closes.
# shellcheck disable=SC2016
watched='exec 3<&0; "$@" </dev/null & job=$!; (cat; kill $job) <&3 >/dev/null 2>&1 & wait $job'

# They all read one silent pipe, which closes when its holder is killed or this script is gone.
exec 8< <(while kill -0 $$; do sleep 0.2; done 2>/dev/null)
holder=$!

stop() {
  [[ ! $holder ]] || kill "$holder" 2>/dev/null || true
  holder=''
}
trap stop INT TERM EXIT

pids=()
for index in "${!names[@]}"; do
  remote="cd $(quoted "$PWD") && $(quoted sh -c "$watched" sh env "AMT_COORDINATOR=${names[0]#*@}:$port" \
    "AMT_NUM_PROCESSES=${#names[@]}" "AMT_PROCESS_ID=$index" ${cache:+"JAX_COMPILATION_CACHE_DIR=$cache"} \
    "$command" "${arguments[@]}")"
  if $dry_run; then
    quoted ssh -o BatchMode=yes -- "${names[index]}" "$remote"
    continue
  fi
  # A background job ignores Ctrl-C, so the hosts' last messages still arrive.
  ssh -o BatchMode=yes -- "${names[index]}" "$remote" <&8 &
  pids+=($!)
done

# One host's failure stops the rest, which would otherwise wait for it.
status=0
while ((${#pids[@]})); do
  for index in "${!pids[@]}"; do
    kill -0 "${pids[index]}" 2>/dev/null && continue
    wait "${pids[index]}" || { code=$? && stop && ((status)) || status=$code; }
    unset "pids[index]"
  done
  sleep 0.2 || true
done
exit "$status"
