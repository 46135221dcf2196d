#!/usr/bin/env bash
# Prepares the datasets that `piano` trains on. Run it in a folder of sources, as docs/model-card.md lists them.
set -euo pipefail

fonts=${FONTS:-/usr/share/sounds}
fluid=$fonts/sf3/FluidR3Mono_GM.sf3 musescore=$fonts/sf3/MuseScore_General_Lite.sf3
pianos=(
  modelled salamander pianos/headroom-close pianos/splendid pianos/iowa
  modelled salamander pianos/headroom-room pianos/upright pianos/old-upright
  "$musescore:0" "$fluid:0" "$fonts/sf2/TimGM6mb.sf2:0"
)
backgrounds=(speech speech speech noises "$fluid")

[[ -d speech ]] || "$(dirname "$0")/speech.sh" speech
amt-jax prepare synthetic/rendered --source maestro --takes 3 --compose 100 --max-seconds 60 --vary-touch --pedal --rooms rooms \
  "${pianos[@]/#/--soundfont=}" "${backgrounds[@]/#/--background=}"
amt-jax prepare maps --source maps
amt-jax prepare folder/grands --source grands
