#!/usr/bin/env bash
# Gives the bundled `band` one more round, and writes band.safetensors. Each round takes a seed of its own.
# The notes' new weights are averaged with the bundled ones and `general`'s, which hears real bands better.
# Further arguments go to the runs of the notes and the drums.
set -euo pipefail

seed=${1:?usage: recipes/band-round.sh SEED [OPTION...]} recipes=$(dirname "$0")
shift
for network in notes drums; do
  amt-jax train --config "$recipes/band-$network.py" --workdir "runs/$network-$seed" --config.seed="$seed" "$@"
done
python "$recipes/band-timbre.py" "$seed" "runs/timbre-$seed.safetensors" band
python "$recipes/band-start.py" runs/start.safetensors
python "$recipes/band-join.py" runs/start.safetensors band runs/{notes,drums}-"$seed"@last \
  "runs/timbre-$seed.safetensors" band.safetensors
