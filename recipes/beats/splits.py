"""Which of ASAP's pieces are held out. All the others are for training."""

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
