#!/usr/bin/env bash
# Runs amt-jax on a spot TPU pod.
#
#   launch/tpu.sh create  --name N --zone Z --type v4-32 [--runtime VERSION]
#   launch/tpu.sh install --name N --zone Z --wheel dist/amt_jax-VERSION-py3-none-any.whl
#   launch/tpu.sh run     --name N --zone Z -- train --config NAME --workdir gs://...
#   launch/tpu.sh attach  --name N --zone Z
#   launch/tpu.sh stop    --name N --zone Z
#   launch/tpu.sh delete  --name N --zone Z
#   launch/tpu.sh keep    (the options of the first three) -- train ...
#
# A run goes on when the connection drops or this script ends. `attach` follows its log again, and so does the
# same `run` or `keep`. `stop` makes it save and end.
# `keep` creates, installs and runs; does so again after each preemption; and deletes the pod when the run has
# succeeded. Every action takes --project and --dry-run. The workdir and the data must be gs:// paths.
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

action=${1:---help}
[[ $action != -h && $action != --help ]] || usage
name='' zone='' project='' type='' runtime='' wheel='' poll=60
parse "name zone project type runtime wheel poll" "${@:2}"
[[ $name && $zone ]] || fail "give --name and --zone"
if [[ ! $runtime ]]; then
  case $type in
    v[234]-*) runtime=tpu-ubuntu2204-base ;;
    v5litepod-* | v5e-*) runtime=v2-alpha-tpuv5-lite ;;
    v5p-*) runtime=v2-alpha-tpuv5 ;;
    v6e-*) runtime=v2-alpha-tpuv6e ;;
    ?*) fail "no runtime is known for --type $type; give --runtime" ;;
  esac
fi
type=${type/#v5e-/v5litepod-} # gcloud's name for it
command=(amt-jax-env/bin/amt-jax "${arguments[@]}")
attempt=0

tpus() {
  run gcloud compute tpus "$@" --zone="$zone" ${project:+"--project=$project"}
}

on_all_workers() {
  tpus tpu-vm ssh "$name" --worker=all --command="$1"
}

detached() {
  on_all_workers "$(quoted bash -c "$(cat "$(dirname "$0")/detached.sh")" detached.sh "$@")"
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

# gcloud gives up after ten dropped connections, so this goes back for as long as the run is well.
start() {
  local id states
  attempt=$((attempt + 1)) id=$(date +%s)-$$-$attempt
  until detached start "$id" "${command[@]}"; do
    sleep "$poll" # the pod's state lags behind a preemption
    is_up || return 1
    states=$(detached state "${command[@]}" 2>/dev/null) || true
    [[ $states != *failed* && $states != *other* ]] || return 1
    echo "the connection to $name dropped; attaching again" >&2
  done
}

is_busy() {
  ! $dry_run && [[ $(detached state "${command[@]}" 2>/dev/null) =~ running|other ]]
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
    if is_busy || install; then
      if start; then break; fi
    else
      sleep "$poll"
    fi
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
  attach) detached follow ;;
  stop) detached stop ;;
  *) fail "unknown action '$action'" ;;
esac
