#!/usr/bin/env bash
# Gives the bundled `band` one more round, and writes band.safetensors. Each round takes a seed of its own.
# The weights from before and after are averaged, which hears real recordings better than either.
# Further arguments go to all three runs.
set -euo pipefail

seed=${1:?usage: recipes/band-round.sh SEED [OPTION...]} recipes=$(dirname "$0")
shift
amt-jax train --config band --workdir "runs/band-$seed" --config.seed="$seed" --config.freeze=drums "$@"
amt-jax train --config "$recipes/band-drums.py" --workdir "runs/drums-$seed" --config.seed="$seed" "$@"
python "$recipes/band-join.py" band "runs/band-$seed@last" "runs/drums-$seed@last" "runs/mean-$seed.safetensors"
amt-jax train --config "$recipes/band-timbre.py" --workdir "runs/timbre-$seed" --config.seed="$seed" "$@" \
  --config.warm_start="runs/mean-$seed.safetensors"
python "$recipes/band-join.py" "runs/timbre-$seed@last" "runs/drums-$seed@last" band.safetensors
