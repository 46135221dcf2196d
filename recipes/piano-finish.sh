#!/usr/bin/env bash
# Adapts a trained `piano` to real grands, and exports it. Run it beside the folder of sources that
# docs/model-card.md lists.
set -euo pipefail

trained=${1:?usage: recipes/piano-finish.sh MODEL}
adapt() {
  amt-jax train --config piano --config.init_from="$trained" --config.batch_size=8 --config.augment.cut_in=0.15 \
    --config.data.validation=folder/grands "$@"
}

# A brief adaptation labels the recordings that have no labels.
adapt --workdir runs/piano-teacher --config.steps=250 --config.eval_every=250 \
  --config.data.train=maps:0.25,synthetic/rendered:0.55,folder/grands:0.2
amt-jax transcribe sources/goldberg/train -o sources/goldberg/train --model runs/piano-teacher --pedal --tuning 440
amt-jax prepare folder/goldberg --source sources/goldberg

adapt --workdir runs/piano-adapted --config.steps=1200 --config.eval_every=1200 --config.seed=1 \
  --config.optimizer.learning_rate=2e-3 --config.optimizer.cooldown=0.8 \
  --config.data.train=maps:0.22,synthetic/rendered:0.46,folder/grands:0.12,folder/goldberg:0.2
amt-jax export runs/piano-adapted -o piano.safetensors
