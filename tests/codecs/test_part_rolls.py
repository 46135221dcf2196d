"""The codec of `band`, with its own targets standing in for a model that makes no mistake."""

import numpy as np
import pytest

from amt_jax import InputError, Notes, Part, configs, score
from amt_jax.codecs.codec import Crop
from amt_jax.codecs.events import Decoding, to_notes
from amt_jax.models.building import build_pipeline
from amt_jax.notes.editing import played_on
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.instruments import DRUMS, INSTRUMENTS

PIPELINE = build_pipeline(configs.load("band:smoke").to_dict())
FRAMES = 400
SAX, BASS, GUITAR = Part("Alto Saxophone", 65), Part("Bass", 33), Part("Electric Guitar", 27)
KIT = [36, 38, 37, 42, 46, 43, 48, 49, 51]


def line(pitches, first=0.2, apart=0.5, length=0.4):
    onset = first + apart * np.arange(len(pitches))
    return Notes(onset, onset + length, pitches, 60 + np.arange(len(pitches)))


SONG = Notes.join(
    {
        SAX: line([70, 72, 74, 75] * 5),
        GUITAR: line([55, 58, 62] * 6, first=0.31),
        BASS: line([34, 41] * 8, first=0.25, apart=0.7),
        DRUMS: line(KIT * 4, apart=0.3, length=0.1),
    }
)


def targets(notes):
    return PIPELINE.codec.encode(Crop(PIPELINE.grid, FRAMES, notes))


def rolls_of(notes):
    rolls = targets(notes)
    signed = {name: np.float32(rolls[name] > 0) for name in ("instrument", "drum_variant")}
    return {name: x for name, x in rolls.items() if name != "bend"} | signed


def decoded(rolls, block=FRAMES, **options):
    decoding = Decoding("wavering").changed(**options)
    blocks = [{name: x[i : i + block] for name, x in rolls.items()} for i in range(0, FRAMES, block)]
    return to_notes(PIPELINE.codec.events(blocks, PIPELINE.grid, decoding), decoding)


def as_heard(rolls, family, seconds, pitch, share):
    """Has the model take a note for another family's."""
    frame = round(seconds / PIPELINE.grid.seconds)
    cells = rolls["family"].reshape(FRAMES, len(FAMILIES), -1)[frame - 1 : frame + 14, :, pitch - 21]
    cells *= 1 - share
    cells[:, list(FAMILIES).index(family)] = share


@pytest.mark.parametrize("block", [FRAMES, 37])
def test_every_part_comes_back_with_its_name_program_and_notes(block):
    heard = decoded(rolls_of(SONG), block).split()
    assert list(heard) == [GUITAR, BASS, SAX, DRUMS]
    for part, true in SONG.split().items():
        assert heard[part].pitch.tolist() == true.pitch.tolist()
        assert heard[part].velocity.tolist() == true.velocity.tolist()
        assert heard[part].onset == pytest.approx(true.onset, abs=1e-3)


def test_every_program_of_a_family_is_one_instrument_of_it():
    for name, programs in FAMILIES.items():
        assert sorted(p for x in INSTRUMENTS if x.family == name for p in x.programs) == sorted(programs)


def test_a_note_or_two_in_another_voice_make_no_part():
    rolls = rolls_of(SONG)
    as_heard(rolls, "brass", 2.2, 70, 0.9)
    as_heard(rolls, "brass", 2.7, 72, 0.9)
    assert decoded(rolls).split().keys() == SONG.split().keys()
    assert score(SONG, decoded(rolls))["part_f1"] == 1


def test_a_note_in_doubt_stays_in_its_line():
    rolls = rolls_of(SONG)
    as_heard(rolls, "guitar", 2.7, 72, 0.55)
    assert score(SONG, decoded(rolls))["part_f1"] == 1


def test_a_line_whose_every_third_note_is_in_doubt_is_one_part():
    solo = Notes.join({SAX: line([70, 72, 74, 75] * 6, apart=0.25, length=0.24)})
    rolls = rolls_of(solo)
    for onset, pitch in zip(solo.onset[1::3], solo.pitch[1::3], strict=True):
        as_heard(rolls, "strings", onset, pitch, 0.85)
    assert decoded(rolls).parts == (SAX,)


def test_an_instrument_that_takes_over_a_line_gets_its_part():
    pitches = [70, 72, 74, 75] * 3
    turns = Notes.join({SAX: line(pitches, 0.2, 0.25, 0.24), GUITAR: line(pitches, 3.2, 0.25, 0.24)})
    assert score(turns, decoded(rolls_of(turns)))["part_f1"] == 1


def test_a_part_is_named_for_an_instrument_that_can_play_it():
    tenor = Part("Tenor Saxophone", 66)
    for pitches, part in (([60, 62, 64, 67] * 3 + [79], tenor), ([72, 74, 77, 79] * 3, SAX)):
        rolls = rolls_of(Notes.join({tenor: line(pitches)}))
        rolls["instrument"][:, [x.part for x in INSTRUMENTS].index(SAX)] = 0.3
        assert decoded(rolls).parts == (part,)


@pytest.mark.parametrize(("low", "kept"), [([31], 0), ([36], 1), ([31] * 4, 4)])
def test_only_an_odd_note_far_below_a_soloist_is_dropped(low, kept):
    sung = Notes.join({Part("Voice", 53): line(low + [60, 62, 64] * 8, apart=0.4, length=0.3)})
    assert len(decoded(rolls_of(sung))) == 24 + kept
    assert len(decoded(rolls_of(sung), instruments="voice")) == len(sung)


def test_two_instruments_in_unison_are_two_notes():
    both = Notes.join({SAX: line([70, 72, 74, 75] * 5), GUITAR: line([55, 72, 62, 58] * 5)})
    assert score(both, decoded(rolls_of(both)))["part_f1"] == 1


def test_a_note_over_another_instruments_held_one_is_its_own():
    held = Notes.join(
        {SAX: line([70, 72] * 4, first=0.9, apart=1.5), GUITAR: line([70] * 4, apart=3, length=1.2)}
    )
    assert len(decoded(rolls_of(held), instruments="winds,guitar")) == len(held)


def test_instruments_says_what_plays():
    rolls = rolls_of(SONG)
    heard = decoded(rolls, instruments=["Winds", "bass"])
    assert heard.parts == (BASS, SAX) and len(heard) == len(SONG.pitched)
    assert decoded(rolls, instruments="drums").parts == (DRUMS,)
    with pytest.raises(InputError, match=r"'sax'.*winds"):
        decoded(rolls, instruments="sax")


def test_parts_keeps_those_of_a_name_or_a_family():
    rolls = rolls_of(SONG)
    assert decoded(rolls, parts="saxophone, Drums").parts == (SAX, DRUMS)
    assert decoded(rolls, parts=["guitar", "voice"]).parts == (GUITAR,)
    with pytest.raises(InputError, match="no part is called 'voice'; choose from Electric Guitar, Bass"):
        decoded(rolls, parts="voice")
    with pytest.raises(InputError, match="parts is empty"):
        decoded(rolls, parts=" ,")


def test_monophonic_is_one_line_unless_parts_are_named():
    rolls = rolls_of(SONG)
    one = decoded(rolls, monophonic=True)
    assert len(one.parts) == 1 and (one.onset[1:] >= one.offset[:-1]).all()
    assert decoded(rolls, monophonic=True, parts="bass") == decoded(rolls, parts="bass")


def test_a_knock_or_two_are_no_drummer_unless_one_is_named():
    rolls = rolls_of(Notes.join({SAX: line([70, 72]), DRUMS: line([36, 38])}))
    assert decoded(rolls).parts == (SAX,)
    assert decoded(rolls, instruments="winds,drums").parts == (SAX, DRUMS)


def test_another_program_takes_the_place_of_the_heard_name():
    assert [part.title for part in played_on(decoded(rolls_of(SONG), parts="bass,drums"), "tuba").parts] == [
        "Tuba",
        "Drums",
    ]


def test_labels_that_name_no_instrument_teach_none():
    made = targets(line([60, 62]))
    assert made["family"] is None and made["instrument"] is None and made["onset"].any()


def test_silence_has_no_notes():
    assert len(decoded({name: 0 * x for name, x in rolls_of(SONG).items()})) == 0
    assert len(to_notes(PIPELINE.codec.events([], PIPELINE.grid, Decoding()), Decoding())) == 0
