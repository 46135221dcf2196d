"""Notes to sheet music: beats, metre, rhythm, staves and spelling; MusicXML."""
