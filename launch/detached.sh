#!/usr/bin/env bash
# Runs on each host of a pod, and keeps one command alive there whatever becomes of the connection.
#
#   detached.sh start ID COMMAND...   starts it, unless this ID has or it is running, and then follows it
#   detached.sh follow                prints its log until it ends, and exits with its status
#   detached.sh stop                  sends it SIGTERM
#   detached.sh state COMMAND...      prints running, other (if something else runs), succeeded or failed
set -euo pipefail

folder=amt-jax-run
mkdir -p "$folder"

# The command's shell holds this lock for as long as it lives.
is_running() {
  ! flock --shared --nonblock "$folder/lock" true
}

is_command() {
  cmp --silent "$folder/command" - <<<"$*"
}

start() {
  local id=$1
  shift
  if is_running; then
    if ! is_command "$@"; then
      echo "error: another run is on this pod; stop it first" >&2
      exit 2
    fi
  elif [[ $(cat "$folder/id" 2>/dev/null) != "$id" ]]; then # gcloud repeats itself after a dropped connection
    rm -f "$folder/status"
    echo "$*" >"$folder/command"
    : >"$folder/log"
    # shellcheck disable=SC2016
    (
      flock 9
      setsid sh -c '"$@" 9>&- & echo $! >"$0/pid"; wait $!; echo $? >"$0/status"' "$folder" "$@" \
        </dev/null >>"$folder/log" 2>&1 &
    ) 9>"$folder/lock"
  fi
  echo "$id" >"$folder/id"
  follow
}

follow() {
  [[ -f $folder/log ]] || { echo "error: no run has begun on this pod" >&2 && exit 2; }
  flock --shared "$folder/lock" true >/dev/null 2>&1 &
  tail --lines=50 --follow --sleep-interval=0.1 --pid=$! "$folder/log"
  exit "$(cat "$folder/status" 2>/dev/null || echo 1)"
}

stop() {
  if is_running; then kill "$(cat "$folder/pid")"; fi
}

state() {
  if is_running; then
    if is_command "$@"; then echo running; else echo other; fi
  elif [[ $(cat "$folder/status" 2>/dev/null) == 0 ]]; then
    echo succeeded
  else
    echo failed
  fi
}

"$@"
