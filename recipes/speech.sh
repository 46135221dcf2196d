#!/usr/bin/env bash
# Fills a folder with synthetic speech, from which `piano` learns that talk is not music.
# It needs Debian's espeak-ng and flite, and reads from a licence that every Debian system has.
set -euo pipefail

folder=${1:?usage: recipes/speech.sh FOLDER}
flite_voices=(kal16 awb rms slt)
languages=(en-us en-gb de fr es it)
variants=(m1 m2 m3 m4 m7 f1 f2 f3 f4 f5 klatt klatt2 klatt3)
mkdir -p "$folder"

n=0
while read -r line && ((n++ < 240)); do
  if ((n % 2)); then
    flite -voice "${flite_voices[n / 2 % 4]}" -t "$line" -o "$folder/$n.wav" \
      --setf "int_f0_target_mean=$((90 + n * 7 % 150))" --setf "duration_stretch=1.$((n % 5))"
  else
    espeak-ng -v "${languages[n / 2 % 6]}+${variants[n % 13]}" -p $((20 + n * 7 % 70)) -s $((110 + n % 80)) \
      -w "$folder/$n.wav" -- "$line"
  fi
done < <(tr -cs "A-Za-z,.'" " " </usr/share/common-licenses/GPL-3 | fold -s -w 110)
