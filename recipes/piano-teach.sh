#!/usr/bin/env bash
# Carries a finished `piano` on, with Transkun's labels of a real grand, and exports it. Run it after
# piano-finish.sh, in the same folder, with Transkun's command on the PATH.
set -euo pipefail

finished=${1:?usage: recipes/piano-teach.sh MODEL}

mkdir -p sources/taught/train
cp -f sources/goldberg/train/*.ogg sources/taught/train
for recording in sources/taught/train/*.ogg; do
  labels=${recording%.ogg}.mid
  # Segments that overlap less than by default halve the time.
  [[ -f $labels ]] || transkun "$recording" "$labels" --segmentSize 16 --segmentHopSize 14
done
amt-jax prepare folder/taught --source sources/taught

teach() {
  local from=$1 workdir=$2 data=$3
  amt-jax train --config piano --config.init_from="$from" --workdir "$workdir" --config.data.train="$data" \
    --config.data.validation=folder/all-grands --config.batch_size=8 --config.augment.cut_in=0.15 \
    --config.optimizer.learning_rate=1.5e-3 --config.optimizer.cooldown=1 "${@:4}"
}

teach "$finished" runs/piano-4 folder/all-grands:0.1,folder/taught:0.2,maps:0.25,synthetic/rendered:0.45 \
  --config.seed=6 --config.steps=1800
teach runs/piano-4 runs/piano-5 folder/all-grands:0.12,folder/taught:0.18,maps:0.25,synthetic/rendered:0.45 \
  --config.seed=7 --config.steps=2700 --config.loss.weights.velocity=24 --config.loss.weights.offset=5
amt-jax export runs/piano-5 -o piano.safetensors --overwrite
