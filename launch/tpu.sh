#!/usr/bin/env bash
# Runs amt-jax on a spot TPU pod.
#
#   launch/tpu.sh create  --name N --zone Z --type v4-32 [--runtime VERSION] [--network N] [--subnetwork S]
#                         [--internal-ips] [--service-account EMAIL] [--scopes A,B]
#   launch/tpu.sh install --name N --zone Z --wheel dist/amt_jax-VERSION-py3-none-any.whl
#                         [--versions FILE] [--package WHEEL_OR_REQUIREMENT]... [--copy FILE_OR_FOLDER]...
#   launch/tpu.sh run     --name N --zone Z [--cache gs://...] -- train --config NAME --workdir gs://...
#   launch/tpu.sh attach  --name N --zone Z
#   launch/tpu.sh stop    --name N --zone Z
#   launch/tpu.sh delete  --name N --zone Z
#   launch/tpu.sh keep    (the options of the first three) -- train ...
#
# A run goes on when the connection drops or this script ends. `attach` follows its log again, and so does the
# same `run` or `keep`. `stop` makes it save and end.
# `keep` creates, installs and runs; does so again after each preemption; and deletes the pod when the run has
# succeeded. The workdir and the data must be gs:// paths. With --cache, a new pod finds its step compiled.
# The first install notes its versions in N-versions.txt beside the wheel, and every later one keeps to them.
# Hosts with --internal-ips are reached from their own network, or from anywhere with --tunnel-through-iap.
# Every action takes --project, --poll SECONDS and --dry-run.
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

action=${1:---help}
[[ $action != -h && $action != --help ]] || usage
name='' zone='' project='' type='' runtime='' wheel='' versions='' cache='' poll=60 package=() copy=()
network='' subnetwork='' service_account='' scopes='' internal_ips='' tunnel_through_iap=''
parse "name zone project type runtime wheel versions cache poll package+ copy+ \
  network subnetwork service-account scopes internal-ips? tunnel-through-iap?" "${@:2}"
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
[[ ! $cache || $cache == gs://* ]] || fail "--cache is '$cache'; give a gs:// path, which outlasts the pod"
command=(${cache:+env "JAX_COMPILATION_CACHE_DIR=$cache"} amt-jax-env/bin/amt-jax "${arguments[@]}")
attempt=0 refusals=0 answered=false own_agent=false

die() {
  echo "error: $*" >&2
  exit 1
}

tpus() {
  run gcloud compute tpus "$@" --zone="$zone" ${project:+"--project=$project"}
}

# reach ssh|scp WORKER ARG...
reach() {
  local track='' route=${internal_ips:+--internal-ip}
  [[ ! $tunnel_through_iap ]] || track=alpha route=--tunnel-through-iap # which only that track has
  run gcloud ${track:+"$track"} compute tpus tpu-vm "$1" "${@:3}" --worker="$2" ${route:+"$route"} \
    --zone="$zone" ${project:+"--project=$project"}
}

detached() {
  reach ssh all "$name" --command="$(quoted bash -c "$(cat "$(dirname "$0")/detached.sh")" detached.sh "$@")"
}

# gcloud reaches several hosts only with its key in an agent. This asks for a passphrase now, not in some hours.
load_key() {
  local key=$HOME/.ssh/google_compute_engine fingerprint
  if [[ ! -f $key ]]; then
    [[ -d $HOME/.ssh ]] || mkdir -m 700 "$HOME/.ssh"
    ssh-keygen -t rsa -f "$key" >&2 || die "could not make $key"
  fi
  fingerprint=$(ssh-keygen -l -f "$key" | cut -d ' ' -f 2)
  [[ $(ssh-add -l 2>/dev/null) != *"$fingerprint"* ]] || return 0
  eval "$(ssh-agent -s)" >/dev/null
  own_agent=true
  ssh-add "$key" || die "gcloud needs its key in an agent; run 'ssh-add $key'"
}

clean_up() {
  rm -f "$errors"
  if $own_agent; then ssh-agent -k >/dev/null; fi
}

# describe KIND FIELD: sets `answer`. A failed call says nothing of the pod, so this asks until one is answered.
describe() {
  until answer=$(tpus "$1" describe "$name" --format="value($2)" --quiet 2>"$errors"); do
    if grep -q ') NOT_FOUND:' "$errors"; then
      answer=ABSENT
      break
    fi
    cat "$errors" >&2
    $answered || die "gcloud cannot describe $name; check the login, the project and the zone"
    echo "the state of $name is not known; asking again in $poll s" >&2
    sleep "$poll"
  done
  answered=true
}

# Sets `state` to the request's, or to ACTIVE/ and the node's.
look() {
  describe queued-resources state.state
  state=$answer
  if [[ $state == ACTIVE ]]; then
    describe tpu-vm state
    state=ACTIVE/$answer
  fi
}

# A failed call may be a temporary fault, or may even have taken effect. So the caller looks again, up to three times.
refused() {
  refusals=$((refusals + 1))
  ((refusals < 3)) || die "$1"
  sleep "$poll"
}

request() {
  tpus queued-resources create "$name" --node-id="$name" --accelerator-type="$type" \
    --runtime-version="$runtime" --spot ${network:+"--network=$network"} ${subnetwork:+"--subnetwork=$subnetwork"} \
    ${internal_ips:+--internal-ips} ${service_account:+"--service-account=$service_account"} \
    ${scopes:+"--scopes=$scopes"}
}

delete() {
  tpus queued-resources delete "$name" --force --quiet
}

# Returns when the pod is ready, from whatever state it is in.
create() {
  local shown='' is_old=true
  if $dry_run; then request && return; fi
  while true; do
    look
    [[ $state == "$shown" ]] || echo "$name is $state" >&2
    shown=$state
    if [[ $state == FAILED ]] && ! $is_old; then
      describe queued-resources state.failedData.error.message
      die "the request for $name failed: ${answer:-check the quota, the zone and the type}"
    fi
    case $state in
      ACTIVE/READY) break ;;
      ACTIVE/STOPPED) die "$name has been stopped; start it, or delete it" ;;
      ABSENT)
        is_old=false
        if request; then refusals=0; else refused "gcloud could not create $name"; fi
        ;;
      FAILED | SUSPENDED | ACTIVE/PREEMPTED | ACTIVE/TERMINATED | ACTIVE/UNKNOWN) # these never come back
        if delete; then refusals=0; else refused "gcloud could not delete $name"; fi
        ;;
      *) # queued, being made, repaired or taken away; deleting a request would lose its place
        is_old=false
        sleep "$poll"
        ;;
    esac
  done
  refusals=0
}

# The first host installs first, and records the versions that it chose. Then all hosts install those versions.
install() {
  local each files=("$wheel") wanted=("./$(basename "$wheel")[gcs]" 'jax[tpu]' uv) pins=amt-jax-versions.txt set_up
  for each in "${package[@]}"; do
    if [[ -f $each ]]; then files+=("$each") wanted+=("./$(basename "$each")"); else wanted+=("$each"); fi
  done
  for each in "${copy[@]}"; do files+=("${each%/}"); done
  # The images' own Python is older than JAX needs, so uv brings one. Its version decides which.
  set_up="python3 -m pip install --user --constraint $pins uv"
  set_up+=" && python3 -m uv venv --clear --python 3.12 amt-jax-env"
  set_up+=" && $(quoted python3 -m uv pip install --python amt-jax-env --constraint $pins "${wanted[@]}")"
  reach scp all --recurse "${files[@]}" "$name:." &&
    reach scp 0 "$versions" "$name:$pins" &&
    reach ssh 0 "$name" --command="$set_up && python3 -m uv pip freeze --python amt-jax-env | grep == >$pins.new" &&
    reach scp 0 "$name:$pins.new" "$versions.new" &&
    run mv "$versions.new" "$versions" &&
    reach scp all "$versions" "$name:$pins" &&
    reach ssh all "$name" --command="$set_up"
}

# Installing clears the environment, so every host must first have said that nothing runs in it.
install_if_idle() {
  local states=''
  $dry_run || states=$(detached state "${command[@]}") || return
  [[ $states == *running* || $states == *other* ]] || install
}

# gcloud gives up after ten dropped connections, so this reconnects for as long as the run has not failed.
start() {
  local id states
  attempt=$((attempt + 1)) id=$(date +%s)-$$-$attempt
  until detached start "$id" "${command[@]}"; do
    sleep "$poll" # the pod's state lags behind a preemption
    look
    [[ $state == ACTIVE/READY ]] || return 1
    states=$(detached state "${command[@]}" 2>/dev/null) || true
    [[ $states != *failed* && $states != *other* ]] || return 1
    echo "the connection to $name dropped; attaching again" >&2
  done
}

keep() {
  create
  until install_if_idle && start; do
    if [[ $state == ACTIVE/READY ]]; then
      sleep "$poll"
      look
    fi
    [[ $state != ACTIVE/READY ]] || die "the run failed and $name is still up, and billed; fix the fault, or delete it"
    echo "the run on $name was interrupted; starting again" >&2
    create
  done
  until delete; do
    look
    [[ $state != ABSENT && $state != DELETING ]] || break
    refused "the run succeeded, but $name is still there, and may be billed; delete it"
  done
}

case $action in
  create | install | run | attach | stop | delete | keep) ;;
  *) fail "unknown action '$action'" ;;
esac
[[ $action != create && $action != keep || $type ]] || fail "give --type"
[[ $action != run && $action != keep ]] || need_arguments
if [[ $action == install || $action == keep ]]; then
  [[ -f $wheel ]] || fail "give --wheel, from 'python -m build --wheel'"
  for each in "${copy[@]}"; do [[ -e $each ]] || fail "there is no '$each' to --copy"; done
  for each in "${package[@]}"; do
    [[ $each != *.whl || $each == *://* || -f $each ]] || fail "there is no wheel '$each' for --package"
  done
  versions=${versions:-$(dirname "$wheel")/$name-versions.txt}
  $dry_run || touch "$versions" || fail "give --versions, a file that can be written"
fi
if ! $dry_run; then
  command -v gcloud >/dev/null || die "gcloud is not on the path; install the Google Cloud CLI"
  errors=$(mktemp "${TMPDIR:-/tmp}/amt-jax.XXXXXX")
  trap clean_up EXIT
  [[ $action == create || $action == delete ]] || load_key
fi

case $action in
  run)
    $dry_run || look # so that a bad login fails now, and a later one is waited out
    start
    ;;
  attach) detached follow ;;
  stop) detached stop ;;
  *) "$action" ;;
esac
