#!/usr/bin/env bash
# Prepares the datasets that `general` trains on. Run it in a folder of sources, as
# docs/general.md lists them.
set -euo pipefail

fonts=/usr/share/sounds
fluid=$fonts/sf3/FluidR3Mono_GM.sf3 musescore=$fonts/sf3/MuseScore_General_Lite.sf3
sampled=( # each with its General MIDI program
  alto-saxophone:65 baritone-saxophone:67 soprano-saxophone:64 tenor-saxophone:66 flute:73
  cello:42 cello-vibrato:42 double-bass:43 violin:40 violins:48
  classical-guitar:24 electric-guitar:27 harp:46 trombone:57 trumpet:56 tuba:58 vibraphone:11
)
instruments=(
  "$musescore" "$fluid" "$fonts/sf2/TimGM6mb.sf2"
  voice voice voice voice voice voice voice voice voice
  synthesiser synthesiser synthesiser synthesiser synthesiser
  "${sampled[@]/#/others/}"
)
backgrounds=(noises "$fluid" "$musescore")

"$(dirname "$0")/recorded-data.sh"
amt-jax prepare synthetic/ensembles --source musicnet --takes 15 --compose 2000 --max-seconds 24 --rooms rooms \
  "${instruments[@]/#/--instrument=}" "${backgrounds[@]/#/--background=}"
