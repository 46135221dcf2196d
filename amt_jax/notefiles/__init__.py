"""MIDI files and tables, read and written."""
