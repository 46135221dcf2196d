#!/usr/bin/env bash
# Prepares the datasets that `band` trains on. Run it in a folder of sources, as docs/band.md
# lists them. Any arguments go to `amt-jax prepare` for the rendered ones.
set -euo pipefail

fonts=/usr/share/sounds hydrogen=/usr/share/hydrogen/data/drumkits
soundfonts=("$fonts"/{sf3/MuseScore_General_Lite.sf3,sf3/FluidR3Mono_GM.sf3,sf2/TimGM6mb.sf2} GeneralUser.sf2)
# Debian's other General MIDI SoundFonts each share samples with one of those.
held_out=$fonts/sf2/OPL-3_FM_128M.sf2
instruments=(
  "${soundfonts[@]}" voice voice voice synthesiser synthesiser
  pianos/{headroom-close,splendid,upright}:0
  others/{soprano-saxophone:64,alto-saxophone:65,tenor-saxophone:66,baritone-saxophone:67,flute:73}
  others/{violin:40,cello:42,cello-vibrato:42,double-bass:43,violins:48,harp:46,vibraphone:11}
  others/{classical-guitar:24,electric-guitar:27,trumpet:56,trombone:57,tuba:58}
)
kits=( # all but Audiophob, whose drums are not what their names say
  "${soundfonts[@]}"
  "$hydrogen"/{BJA_Pacific,ColomboAcousticDrumkit,ForzeeStereo,"The Black Pearl 1.0",rumpf_kit_z01_h2}
  "$hydrogen"/{Millo-Drums_v.1,Millo_MultiLayered{2,3},ElectricEmpireKit,HardElectro1,VariBreaks}
  "$hydrogen"/{"Gimme A Hand 1.0","circAfrique v4"}
)

rm -rf split-songs split-grooves
pop=0
while IFS=$'\t' read -r file _ parts hits _; do
  name=${file##*/} place=split-songs/train
  case $name in
    test_drummer* | validation_drummer* | train_drummer*) place=split-grooves/${name%%_*} ;;
    # These classical pieces may be among those on which piano models are tested.
    RWC_C* | RWC_G049* | RWC_G05[0-3]* | RWC_G05[7-9]* | RWC_G06[0-3]*) continue ;;
    # Only RWC's pop songs are held out, since other folders have some songs twice.
    RWC_P*) if ((parts > 1 && hits)); then
      case $((pop++ < 80 ? pop % 8 : -1)) in
        0 | 4) place=split-songs/test ;;
        2) place=split-songs/validation ;;
      esac
    fi ;;
  esac
  mkdir -p "$place/${file%/*}"
  cp "songs/$file" "$place/$file"
done < <(tail -n +2 songs/index.tsv | LC_ALL=C sort)

"$(dirname "$0")/recorded-data.sh"
both=(--max-seconds 15 --vary-drums --rooms rooms --test-soundfont "$held_out" "${kits[@]/#/--kit=}")
amt-jax prepare synthetic/stems --source split-songs --takes 2 --compose 1000 \
  "${instruments[@]/#/--instrument=}" "${both[@]}" "$@"
amt-jax prepare synthetic/drums --source split-grooves --takes 2 "${both[@]}" "$@"
