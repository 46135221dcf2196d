#!/usr/bin/env bash
# Runs amt-jax on a spot TPU pod.
#
#   launch/tpu.sh create  --name N --zone Z --type v4-32 --runtime tpu-ubuntu2204-base
#   launch/tpu.sh install --name N --zone Z --wheel dist/amt_jax-VERSION-py3-none-any.whl
#   launch/tpu.sh run     --name N --zone Z -- train --config NAME --workdir gs://...
#   launch/tpu.sh delete  --name N --zone Z
#   launch/tpu.sh keep    (all of those options) -- train ...
#
# `keep` creates, installs and runs; does so again after each preemption; and deletes the pod when the run has
# succeeded. Every action takes --project and --dry-run. The workdir and the data must be gs:// paths.
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

action=${1:---help}
[[ $action != -h && $action != --help ]] || usage
name='' zone='' project='' type='' runtime=tpu-ubuntu2204-base wheel='' poll=60
parse "name zone project type runtime wheel poll" "${@:2}"
[[ $name && $zone ]] || fail "give --name and --zone"

tpus() {
  run gcloud compute tpus "$@" --zone="$zone" ${project:+"--project=$project"}
}

on_all_workers() {
  tpus tpu-vm ssh "$name" --worker=all --command="$1"
}

request_state() {
  tpus queued-resources describe "$name" --format='value(state.state)'
}

is_up() {
  [[ $(request_state 2>/dev/null) == ACTIVE &&
  $(tpus tpu-vm describe "$name" --format='value(state)' 2>/dev/null) == READY ]]
}

create() {
  tpus queued-resources create "$name" --node-id="$name" --accelerator-type="$type" \
    --runtime-version="$runtime" --spot
  until $dry_run || is_up; do
    case $(request_state) in
      FAILED) echo "error: the request for $name failed; check the quota, the zone and the type" >&2 && exit 1 ;;
      SUSPENDED) delete && create && return ;;
    esac
    sleep "$poll"
  done
}

# The images' own Python is older than JAX needs, so uv brings one.
install() {
  local file
  file=$(basename "$wheel")
  tpus tpu-vm scp "$wheel" "$name:$file" --worker=all
  on_all_workers "python3 -m pip install --user uv && python3 -m uv venv --clear --python 3.12 amt-jax-env && $(
    quoted python3 -m uv pip install --python amt-jax-env "./${file}[gcs]" 'jax[tpu]'
  )"
}

start() {
  on_all_workers "$(quoted amt-jax-env/bin/amt-jax "${arguments[@]}")"
}

delete() {
  tpus queued-resources delete "$name" --force --quiet
}

keep() {
  while true; do
    if $dry_run || ! is_up; then
      if ! $dry_run && request_state >/dev/null 2>&1; then delete; fi
      create
    fi
    if install && start; then break; fi
    sleep "$poll" # the pod's state lags behind a preemption
    if is_up; then
      echo "error: the run failed and $name is still up, and billed; mend the fault, or delete it" >&2
      exit 1
    fi
    echo "$name was preempted; starting again" >&2
  done
  delete
}

[[ $action != create && $action != keep || $type ]] || fail "give --type"
[[ $action != install && $action != keep || -f $wheel ]] || fail "give --wheel, from 'python -m build --wheel'"
[[ $action != run && $action != keep ]] || need_arguments
case $action in
  create | install | delete | keep) "$action" ;;
  run) start ;;
  *) fail "unknown action '$action'" ;;
esac
