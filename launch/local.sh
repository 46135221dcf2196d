#!/usr/bin/env bash
# Runs amt-jax on this host, as one process that uses all its GPUs or the listed ones.
#
#   launch/local.sh [--gpus 0,1,2,3] [--dry-run] -- train --config NAME --workdir DIR ...
set -euo pipefail
# shellcheck source=launch/common.sh
source "$(dirname "$0")/common.sh"

gpus=
parse "gpus" "$@"
need_arguments

command=(env ${gpus:+"CUDA_VISIBLE_DEVICES=$gpus"} amt-jax "${arguments[@]}")
if $dry_run; then quoted "${command[@]}"; else exec "${command[@]}"; fi
