"""MuseScore opens our scores, and finds nothing to complain of."""

import json
import re

from scores import band

import amt_jax
from amt_jax.synthesis.compose import compose


def test_musescore_opens_scores(network, tmp_path):
    network.require("musescore3")
    piano, several = compose(3, 20), band()
    sheets = [amt_jax.notate(piano, time=time) for time in (None, "6/8", "5/4")]
    sheets += [
        amt_jax.notate(several, composer="Anon", tab=True),
        amt_jax.notate(several, concert_pitch=True),
    ]
    sheets.append(amt_jax.notate(several, lead_sheet=True))
    jobs = [{"in": f"{tmp_path}/{x}.mxl", "out": f"{tmp_path}/{x}.mid"} for x in range(len(sheets))]
    for sheet, job in zip(sheets, jobs, strict=True):
        sheet.save(job["in"])
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    apart = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    out, err = (
        program := network.start("musescore3", "--job", tmp_path / "jobs.json", environment=apart)
    ).communicate()
    assert program.returncode == 0
    complaint = "(?i)error|incomplete|pedal|valid"
    assert not [line for line in (out + err).splitlines() if re.search(complaint, line)]

    def sounds(notes):
        return set(zip(notes.drums, notes.pitch, strict=True))

    tune = several[several.program == 65]
    for job, notes in zip(jobs, [piano, piano, piano, several, several, tune], strict=True):
        assert sounds(amt_jax.read_notes(job["out"])) == sounds(notes)
