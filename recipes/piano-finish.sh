#!/usr/bin/env bash
# Adapts a trained `piano` to real grands in three rounds, and exports it. Run it beside the folder of sources
# that docs/model-card.md lists.
set -euo pipefail

trained=${1:?usage: recipes/piano-finish.sh MODEL}

# With no validation recordings, each round hands on its latest weights.
adapt() {
  local from=$1 workdir=$2 data=$3
  amt-jax train --config piano --config.init_from="$from" --workdir "$workdir" --config.data.train="$data" \
    --config.data.validation=folder/all-grands --config.batch_size=8 --config.augment.cut_in=0.15 \
    --config.optimizer.learning_rate=3e-3 "${@:4}"
}

# A round labels the recordings that have no labels, for the next.
label() {
  amt-jax transcribe sources/goldberg/train -o sources/goldberg/train --model "$1" --pedal --tuning 440 --overwrite
  amt-jax prepare "$2" --source sources/goldberg
}

mkdir -p sources/all-grands/train
cp -f sources/grands/{train,validation}/* sources/all-grands/train
amt-jax prepare folder/all-grands --source sources/all-grands

adapt "$trained" runs/piano-1 folder/grands:0.2,maps:0.25,synthetic/rendered:0.55 \
  --config.seed=3 --config.steps=250 --config.optimizer.cooldown=1 --config.optimizer.learning_rate=1e-3
label runs/piano-1 folder/goldberg-1

adapt runs/piano-1 runs/piano-2 folder/grands:0.06,folder/goldberg-1:0.16,maps:0.24,synthetic/rendered:0.54 \
  --config.seed=4 --config.steps=2750 --config.optimizer.cooldown=0
label runs/piano-2 folder/goldberg-2

# The clips that served to choose settings now join the rest.
adapt runs/piano-2 runs/piano-3 folder/all-grands:0.1,folder/goldberg-2:0.18,maps:0.22,synthetic/rendered:0.5 \
  --config.seed=5 --config.steps=3500 --config.optimizer.cooldown=1
amt-jax export runs/piano-3 -o piano.safetensors --overwrite
