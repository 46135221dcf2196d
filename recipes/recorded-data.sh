#!/usr/bin/env bash
# Prepares the recordings that `general` and `band` both train on. Their own scripts call it.
set -euo pipefail

amt-jax prepare maps --source maps
amt-jax prepare folder/grands --source grands
python "$(dirname "$0")/voices.py" voice/train singers/train
cp -rf voice/validation singers
amt-jax prepare folder/voice --source singers
amt-jax prepare folder/violin --source violin
# The chords of BWV 1002's seventh movement are labelled before they sound, which teaches early onsets.
mkdir -p violinists/train
cp -f violin/{train,validation}/* violinists/train
rm violinists/train/john-garner_bwv1002_mov7.*
amt-jax prepare folder/violinists --source violinists
