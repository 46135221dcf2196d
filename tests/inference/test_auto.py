import numpy as np
import pytest

import amt_jax
from amt_jax.audio.decode import open_audio
from amt_jax.audio.encode import write_wav
from amt_jax.codecs.assigning import heard_families
from amt_jax.inference.classifier import KINDS, judge, model_for
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.synthesis.drums import drumming
from amt_jax.synthesis.instruments import default_soundfont

pytestmark = pytest.mark.usefixtures("one_device")

RATE = 16_000


@pytest.fixture(scope="module")
def sung():
    pitch = np.repeat([60, 64, 67], RATE // 2) + 0.4 * np.sin(2 * np.pi * 5.5 * np.arange(24_000) / RATE)
    phase = 2 * np.pi * np.cumsum(440 * 2 ** ((pitch - 69) / 12)) / RATE
    return np.pad(0.05 * sum(np.sin(k * phase) / k for k in range(1, 9)), RATE // 4)


def picked(audio):
    return model_for(judge(open_audio(audio, RATE, sample_rate=RATE)))


def read(path):
    return np.concatenate(list(open_audio(path, RATE)))


def test_each_recording_gets_its_models_notes_and_an_error_keeps_its_turn(music, sung):
    played = music[1][: 2 * RATE]
    hearings = list(amt_jax.load(lowest=50).each([played, sung, "absent.wav", sung], RATE))
    assert [hearings[i].empty.picked for i in (0, 1, 3)] == ["piano", "general", "general"]
    assert hearings[0].notes() == amt_jax.transcribe(played, RATE, model="piano", lowest=50)
    solo, unnamed = hearings[1].notes(), amt_jax.transcribe(sung, RATE, model="general")
    assert solo == hearings[3].notes() and solo.pitch.tolist() == unnamed.pitch.tolist() == [60, 64, 67]
    for column in ("onset", "offset", "velocity"):
        assert getattr(solo, column) == pytest.approx(getattr(unnamed, column), abs=1e-4)
    assert len(solo.parts) == 1 and solo.parts[0].name
    with pytest.raises(amt_jax.InputError):
        hearings[2].notes()


def test_a_solo_needs_more_proof_of_a_second_instrument_than_a_band_does(sung):
    solo, named = (amt_jax.load(model).analyse(sung, RATE).codec for model in ("auto", "band"))
    shares = np.full((200, len(FAMILIES)), 0.01)
    shares[:160, 0], shares[160:, :2] = 0.9, (0.1, 0.9)
    assert [heard_families(shares, x.family_cost).sum() for x in (solo, named)] == [1, 2]


def test_the_command_picks_unasked_and_says_which(cli, sung, tmp_path):
    write_wav(take := tmp_path / "take.wav", sung, RATE)
    outcome = cli("transcribe", take, "--format=mid,npz", "-o", tmp_path)
    assert (outcome.status, outcome.err) == (0, f"{take}: using the model general\n")
    assert amt_jax.read_notes(tmp_path / "take.mid").pitch.tolist() == [60, 64, 67]
    assert "bend" in np.load(tmp_path / "take.npz")
    outcome = cli("transcribe", take, "--pedal", "-o", tmp_path / "keys.mid")
    assert outcome.status == 0 and "no pedal" in outcome.err
    assert cli("export", "auto", "-o", tmp_path / "a.safetensors").refused(2, "only for transcribing")


def test_notate_hears_a_singer_and_takes_the_options_for_hearing(cli, sung, tmp_path):
    write_wav(take := tmp_path / "take.wav", sung, RATE)
    assert amt_jax.notate(take).notes.pitch.tolist() == [60, 64, 67]
    sheet = amt_jax.notate(take, lowest="D4", end=1.2, program="flute")
    assert sheet.notes.pitch.tolist() == [64] and "Flute" in sheet.musicxml
    assert cli("notate", take, "--lowest=D4", "--end=1.2", "--program=flute", "-o-").out == sheet.musicxml


def test_options_for_hearing_are_refused_where_nothing_is_heard(cli, music, tmp_path):
    music[0].save(path := tmp_path / "notes.mid")
    assert cli("notate", path, "--start=2", "-o", tmp_path).refused(2, "start", "leave that out")
    with pytest.raises(amt_jax.InputError, match="lowest"):
        amt_jax.notate(music[0], lowest=60)


def test_neither_level_nor_leading_silence_matters(music, sung):
    assert picked(music[1] / 100) == "piano"
    assert picked(sung / 100) == picked(np.pad(sung, (40 * RATE, 0))) == "general"
    assert picked(np.zeros(0)) == picked(np.zeros(RATE)) == picked(np.ones(3)) == "piano"


def test_singing_counts_wherever_it_comes(music, sung):
    played, song = np.resize(music[1], 160 * RATE), np.resize(sung, 12 * RATE)
    assert picked(played) == "piano"
    assert picked(np.concatenate([played, song])) == picked(np.concatenate([song, played])) == "band"


def test_odd_passages_that_lie_apart_decide_nothing():
    hour = np.eye(len(KINDS))[np.where(np.arange(1_200) % 10, KINDS.index("piano"), KINDS.index("general"))]
    assert model_for(hour) == "piano"


def test_drums_alone_or_with_a_piano_go_to_band(music):
    drums = drumming(str(default_soundfont()), len(music[1]), RATE, np.random.default_rng(5))
    assert picked(music[1] + drums * music[1].std() / drums.std()) == picked(drums) == "band"


def test_a_long_recording_waits_on_disk_and_its_faults_are_told_once(music, monkeypatch, caplog):
    monkeypatch.setattr("amt_jax.inference.auto._IN_MEMORY", 1_000)
    audio = np.concatenate([music[1], [np.nan]])
    notes = amt_jax.transcribe(audio, RATE)
    assert caplog.text.count("NaN") == 1 and notes == amt_jax.transcribe(audio, RATE, model="piano")


@pytest.mark.parametrize(
    "options", [{"onset_threshold": 2}, {"tuning": 44}, {"program": 128}, {"steps": 5}, {"batch_size": 0}]
)
def test_a_wrong_option_is_refused_before_any_recording(options):
    with pytest.raises(amt_jax.InputError):
        amt_jax.load("auto", **options)


@pytest.mark.parametrize(
    ("folder", "model"),
    [
        ("grands/report", "piano"),
        *((f"{x}/test", "general") for x in ("voice", "violin")),
        *((f"{x}/test", "band") for x in ("ensemble", "bands", "drums")),
    ],
)
def test_real_recordings_are_told_apart(shared, folder, model):
    paths = [x for x in (shared / "data" / folder).iterdir() if x.suffix in (".flac", ".ogg", ".opus")]
    assert {picked(read(path)) for path in paths} == {model}


def test_a_real_singers_notes_reach_the_score(shared):
    path = shared / "data/faults/music/singing.flac"
    true = amt_jax.read_notes(path.with_suffix(".csv"))
    notes = amt_jax.notate(path).notes
    assert len(notes) == pytest.approx(len(true), rel=0.15)
    assert notes.onset == pytest.approx(amt_jax.transcribe(path, model="general").onset, abs=1e-4)
    assert [part.name for part in notes.parts] == ["Voice"]


def test_a_trill_is_whole_and_hum_is_no_singers_note(shared):
    flute = amt_jax.transcribe(shared / "data/faults/scores/flute-fast.opus")
    assert np.sum(flute.onset > 4.8) == 19 and [part.name for part in flute.parts] == ["Flute"]
    assert amt_jax.transcribe(shared / "data/voice/test/1100.ogg").pitch.min() > 55


def test_real_singing_after_a_piano_is_heard(shared):
    notes = amt_jax.transcribe(shared / "data/faults/defaults/intro-then-voice.flac")
    assert np.sum(notes.onset > 31) == pytest.approx(50, abs=5)
    assert [(part.name, x.onset.min() > 31) for part, x in notes.split().items()] == [
        ("Piano", False),
        ("Voice", True),
    ]


def test_a_real_piano_with_drums_keeps_its_notes(shared):
    alone, drummed = (
        amt_jax.transcribe(shared / f"data/faults/defaults/{x}.flac") for x in ("piano", "piano-drums")
    )
    assert len(alone) == 57 and amt_jax.score(alone, drummed)["note_recall"] >= 0.9


def test_talk_before_a_piano_or_a_singer_gives_no_notes(shared):
    faults = shared / "data/faults"
    notes = amt_jax.transcribe(faults / "defaults/talk-then-piano.flac")
    assert len(notes) > 20 and notes.onset.min() > 6.9
    talk, song = read(faults / "speech.flac")[: 6 * RATE], read(faults / "music/singing.flac")
    notes = amt_jax.transcribe(np.concatenate([talk, song]), RATE)
    assert len(notes) > 15 and notes.onset.min() >= 6
