#!/usr/bin/env bash
# Gives a trained `general` its second round, and exports it. Run it beside the folder of sources
# that docs/general.md lists.
set -euo pipefail

trained=${1:?usage: recipes/general-finish.sh MODEL}

# With no validation recordings, the round hands on its latest weights.
amt-jax train --config general --config.init_from="$trained" --workdir runs/general-finish \
  --config.data.train=synthetic/ensembles:0.66,folder/voice:0.21,folder/violinists:0.05,maps:0.06,folder/grands:0.02 \
  --config.data.validation=folder/violinists --config.loss.weights.bend=8 --config.seed=1 \
  --config.steps=7000 --config.optimizer.learning_rate=2e-3 --config.optimizer.cooldown=0.8
amt-jax export runs/general-finish -o general.safetensors --overwrite
