#!/usr/bin/env bash
# What the launch scripts share. Each takes its own options, then `--`, then the arguments of `amt-jax`.
# All but detached.sh must suit Bash 3.2, which is what macOS has.

# Old versions take an empty array for an unset variable.
((BASH_VERSINFO[0] >= 5)) || set +u

dry_run=false

fail() {
  echo "error: $*; see '$0 --help'" >&2
  exit 2
}

# Prints the script's opening comment.
usage() {
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
  exit 0
}

# parse "NAME..." ARG...: sets a variable for each `--NAME VALUE`, and `arguments` to what follows `--`.
# NAME+ may be repeated, and fills an array. NAME? takes no value, and is set to true.
# With ... among the names, any other word goes to `others`.
parse() {
  local known=" $1 " option variable
  shift
  arguments=() others=()
  while (($#)); do
    case $1 in
      -h | --help) usage ;;
      --dry-run) dry_run=true ;;
      --)
        arguments=("${@:2}")
        return
        ;;
      *)
        option=${1%%=*} option=${option#--} variable=${option//-/_}
        if ! [[ $1 =~ ^--[a-z-]+(=|$) && $known == *" $option"[\ +?]* ]]; then
          [[ $known == *" ... "* ]] || fail "unknown option '$1'; amt-jax's arguments follow --"
          others+=("$1")
        elif [[ $known == *" $option? "* ]]; then
          [[ $1 != *=* ]] || fail "--$option takes no value"
          eval "$variable=true"
        else
          [[ $1 != *=* ]] || set -- "--$option" "${1#*=}" "${@:2}"
          (($# > 1)) || fail "$1 needs a value"
          shift
          if [[ $known == *" $option+ "* ]]; then eval "$variable+=(\"\$1\")"; else eval "$variable=\$1"; fi
        fi
        ;;
    esac
    shift
  done
}

need_arguments() {
  ((${#arguments[@]})) || fail "give the arguments of amt-jax after --"
}

need_count() {
  [[ $2 =~ ^[1-9][0-9]*$ ]] || fail "--$1 is '$2'; give a whole number above 0"
}

# One line that any POSIX shell reads back as these very words.
quoted() {
  local word words=() rest quote="'" escaped="'\\''"
  for word in "$@"; do
    if [[ ! $word =~ ^[A-Za-z0-9_./:=,@%+-]+$ ]]; then
      # A loop, because the versions of Bash disagree on quotes and backslashes in a substitution.
      rest=$word word=$quote
      while [[ $rest == *$quote* ]]; do
        word=$word${rest%%"$quote"*}$escaped
        rest=${rest#*"$quote"}
      done
      word=$word$rest$quote
    fi
    words+=("$word")
  done
  printf '%s\n' "${words[*]}"
}

run() {
  if $dry_run; then quoted "$@"; else "$@"; fi
}
