#!/usr/bin/env bash
# Gives a trained `general` two short last rounds, and exports it. Run it beside the folder of sources
# that docs/general.md lists.
set -euo pipefail

trained=${1:?usage: recipes/general-finish.sh MODEL}

# The chords of BWV 1002's seventh movement are labelled before they sound, which teaches early onsets.
mkdir -p sources/violinists/train
cp -f sources/violin/{train,validation}/* sources/violinists/train
rm sources/violinists/train/john-garner_bwv1002_mov7.*
amt-jax prepare folder/violinists --source sources/violinists

# With no validation recordings, each round hands on its latest weights.
finish() {
  local from=$1 workdir=$2 data=$3
  amt-jax train --config general --config.init_from="$from" --workdir "$workdir" \
    --config.data.train="$data,maps:0.06,folder/grands:0.02" --config.data.validation=folder/violinists \
    --config.optimizer.learning_rate=7e-4 --config.optimizer.cooldown=1 "${@:4}"
}

finish "$trained" runs/general-2 synthetic/ensembles:0.58,folder/voice:0.26,folder/violinists:0.08 \
  --config.seed=1 --config.steps=900

# The voice's sharp labels would put a wide vibrato on the key above.
python "$(dirname "$0")/true_pitch.py" sources/singers/train sources/true-voice/train
amt-jax prepare folder/true-voice --source sources/true-voice
finish runs/general-2 runs/general-3 \
  synthetic/ensembles:0.7,folder/true-voice:0.08,folder/voice:0.08,folder/violinists:0.06 \
  --config.seed=2 --config.steps=400
amt-jax export runs/general-3 -o general.safetensors
