#!/usr/bin/env bash
# Runs amt-jax over ssh, as one process on each host with all of that host's GPUs.
#
#   launch/hosts.sh --hosts a,b,c [--port 29500] [--command amt-jax] [--dry-run] -- train ...
#
# The hosts share this folder, the workdir and the data. --command is the path of amt-jax there.
# Stopping this script makes the run save and stop.
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

hosts='' port=29500 command=amt-jax
parse "hosts port command" "$@"
need_arguments
need_count port "$port"
[[ $hosts ]] || fail "give --hosts"
IFS=, read -ra names <<<"$hosts"

# ssh forwards no signal, so each host sends SIGTERM to its process when its standard input closes.
# shellcheck disable=SC2016
watched='exec 3<&0; "$@" </dev/null & job=$!; (cat; kill $job) <&3 >/dev/null 2>&1 & wait $job'
inputs=() pids=()
for index in "${!names[@]}"; do
  remote="cd $(quoted "$PWD") && $(quoted sh -c "$watched" sh env "AMT_COORDINATOR=${names[0]#*@}:$port" \
    "AMT_NUM_PROCESSES=${#names[@]}" "AMT_PROCESS_ID=$index" "$command" "${arguments[@]}")"
  if $dry_run; then
    quoted ssh -o BatchMode=yes -- "${names[index]}" "$remote"
    continue
  fi
  exec {input}> >(
    for earlier in "${inputs[@]}"; do exec {earlier}>&-; done
    trap '' INT # so that after Ctrl-C the hosts' last messages still arrive
    exec ssh -o BatchMode=yes -- "${names[index]}" "$remote"
  )
  inputs+=("$input") pids+=($!)
done

stop() {
  for input in "${inputs[@]}"; do exec {input}>&-; done
  inputs=()
}
trap stop INT TERM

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
