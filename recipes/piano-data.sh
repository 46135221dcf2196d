#!/usr/bin/env bash
# Prepares the datasets that `piano` trains on. Run it in a folder of sources, as docs/model-card.md lists them.
set -euo pipefail

fonts=/usr/share/sounds/sf2
pianos=(
  modelled salamander pianos/headroom-close pianos/splendid pianos/iowa
  modelled salamander pianos/headroom-room pianos/upright pianos/old-upright
  "$fonts/MuseScore_General_Full.sf2:0" "$fonts/FluidR3_GM.sf2:0" "$fonts/TimGM6mb.sf2:0"
)
backgrounds=(speech speech speech noises "$fonts/FluidR3_GM.sf2")

"$(dirname "$0")/speech.sh" speech
amt-jax prepare synthetic/rendered --source maestro --takes 3 --compose 120 --max-seconds 60 --vary-touch --pedal \
  --rooms rooms "${pianos[@]/#/--soundfont=}" "${backgrounds[@]/#/--background=}"
amt-jax prepare maps --source maps
amt-jax prepare folder/grands --source grands
