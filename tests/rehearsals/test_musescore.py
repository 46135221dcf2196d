"""MuseScore opens our scores, and finds nothing to complain of."""

import json
import re

import amt_jax
from amt_jax.synthesis.compose import compose


def test_musescore_opens_scores(network, tmp_path):
    network.require("musescore3")
    notes, jobs = compose(3, 20), []
    for number, time in enumerate([None, "6/8", "5/4"]):
        amt_jax.notate(notes, time=time).save(path := tmp_path / f"{number}.mxl")
        jobs.append({"in": str(path), "out": str(path.with_suffix(".mid"))})
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    apart = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)}
    out, err = (
        program := network.start("musescore3", "--job", tmp_path / "jobs.json", environment=apart)
    ).communicate()
    assert program.returncode == 0
    assert not [line for line in (out + err).splitlines() if re.search("(?i)error|incomplete|pedal", line)]
    for job in jobs:
        assert set(amt_jax.read_notes(job["out"]).pitch) == set(notes.pitch)
