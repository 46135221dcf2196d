#!/usr/bin/env bash
# Prepares the datasets that `general` trains on, beyond those of `piano`. Run it in a folder of sources, as
# docs/general.md lists them.
set -euo pipefail

fonts=/usr/share/sounds/sf2
sampled=( # each with its General MIDI program
  alto-saxophone:65 baritone-saxophone:67 soprano-saxophone:64 tenor-saxophone:66 flute:73
  cello:42 cello-vibrato:42 double-bass:43 violin:40 violins:48
  classical-guitar:24 electric-guitar:27 harp:46 trombone:57 trumpet:56 tuba:58 vibraphone:11
)
instruments=(
  "$fonts/MuseScore_General_Full.sf2" "$fonts/FluidR3_GM.sf2" "$fonts/TimGM6mb.sf2"
  voice voice voice voice voice voice voice voice voice
  "${sampled[@]/#/others/}"
)
backgrounds=(noises "$fonts/FluidR3_GM.sf2" "$fonts/MuseScore_General_Full.sf2")

amt-jax prepare folder/voice --source voice
amt-jax prepare folder/violin --source violin
amt-jax prepare synthetic/ensembles --source musicnet --takes 10 --compose 640 --max-seconds 24 --rooms rooms \
  "${instruments[@]/#/--instrument=}" "${backgrounds[@]/#/--background=}"
