"""Which of ASAP's pieces, and which songs, are held out. The others are for training."""

import re

VALIDATION = {
    "Bach": "Fugue_bwv_867 Fugue_bwv_870 Fugue_bwv_889 Prelude_bwv_848 Prelude_bwv_863 Prelude_bwv_889",
    "Beethoven": "Piano_Sonatas_15-4 Piano_Sonatas_18-1 Piano_Sonatas_26-1 Piano_Sonatas_4-1",
    "Chopin": "Etudes_op_10_5 Sonata_2_1st Sonata_3_3rd",
    "Haydn": "Keyboard_Sonatas_48-1",
    "Liszt": "Ballade_2",
    "Mozart": "Piano_Sonatas_11-3",
    "Schubert": "Moment_Musical_no_1",
    "Schumann": "Kreisleriana_2",
}
TEST = {
    "Bach": "Fugue_bwv_846 Fugue_bwv_887 Prelude_bwv_883 Prelude_bwv_893",
    "Beethoven": "Piano_Sonatas_10-1 Piano_Sonatas_12-1 Piano_Sonatas_32-1 Piano_Sonatas_7-1 "
    "Piano_Sonatas_8-2",
    "Brahms": "Six_Pieces_op_118_2",
    "Chopin": "Ballades_1 Ballades_3 Sonata_2_3rd",
    "Debussy": "Images_Book_1_1_Reflets_dans_lEau",
    "Haydn": "Keyboard_Sonatas_31-1",
    "Liszt": "Annees_de_pelerinage_2_1_Gondoliera Gran_Etudes_de_Paganini_6_Theme_and_Variations",
    "Mozart": "Piano_Sonatas_12-1",
    "Prokofiev": "Toccata",
    "Rachmaninoff": "Preludes_op_23_4",
    "Ravel": "Gaspard_de_la_Nuit_1_Ondine",
    "Schubert": "Impromptu_op.90_D.899_1 Piano_Sonatas_664-2",
    "Schumann": "Arabeske Kreisleriana_6",
    "Scriabin": "Etudes_op_8_11",
}
# The performances of test pieces that the published figures are for.
REPORTED = (
    "Bach/Fugue/bwv_846/Shi05M.mid",
    "Bach/Fugue/bwv_887/LiYZ01M.mid",
    "Bach/Prelude/bwv_883/Lim01.mid",
    "Bach/Prelude/bwv_893/Kleisen04M.mid",
    "Beethoven/Piano_Sonatas/10-1/Hou02M.mid",
    "Beethoven/Piano_Sonatas/8-2/Na06.mid",
    "Chopin/Sonata_2/3rd_no_repeat/Knoll10.mid",
    "Haydn/Keyboard_Sonatas/31-1/Zagalskaia02.mid",
    "Mozart/Piano_Sonatas/12-1/WuuE02M.mid",
    "Rachmaninoff/Preludes_op_23/4/WuuE07M.mid",
    "Schubert/Piano_Sonatas/664-2/Lin07.mid",
    "Scriabin/Etudes_op_8/11/Shi03.mid",
)


def split_of(composer: str, title: str) -> str:
    for name, pieces in (("validation", VALIDATION), ("test", TEST)):
        if title in pieces.get(composer, "").split():
            return name
    return "train"


# How the names of songs begin. Those of RWC are held out by band-data.sh too; the bars of two are unknown.
TEST_SONGS = (
    *(f"RWC_P{x:03}" for x in (*range(1, 70, 4), 82, 86)),
    *("12-", "16-", "20-", "24-", "28-", "32-", "40-", "44-", "48-", "movin-on", "1_D_E1M8", "2_D_AMPIE"),
)
VALIDATION_SONGS = (
    *(f"RWC_P{x:03}" for x in (*range(3, 68, 8), 84)),
    *("10-", "14-", "18-", "22-", "26-", "35-", "42-", "46-", "do-you", "gather", "1_D_E1M4", "2_D_DOOM2"),
    *("stdlib_waltz", "stdlib_countrywaltz", "casio_jazzwaltz", "casio_popwaltz", "stdlib_folkrock"),
    *("stdlib_swing", "stdlib_bossanova", "stdlib_pianoballad"),
)
# mma's styles that the benchmarks report on, with any of the same name in its other libraries.
_BENCHMARKED = (
    "popballad|8beat|softrock|rb|foxtrot|easyswing|tango|polka|calypso|beguine|bluegrass|"
    "fastswing|jive|westernswing|bebop|shuffleboggie|fastjazzwaltz|gypsyjazz|fastblues|nitejazz"
)
_CLASSICAL = r"RWC_C|RWC_G(049|05[0-37-9]|06[0-3])"  # which may be among ASAP's held-out pieces


def split_of_song(folder: str, name: str) -> str | None:
    if folder == "groove":  # whose held-out drummers are left to the audio models
        return "train" if name.startswith("train") and "_beat_" in name else None
    if re.match(_CLASSICAL, name) or re.fullmatch(rf"[a-z]+_({_BENCHMARKED})", name):
        return None
    return (
        "test"
        if name.startswith(TEST_SONGS)
        else "validation"
        if name.startswith(VALIDATION_SONGS)
        else "train"
    )
