"""Generated piano music, and notes rendered to audio with exactly known timing."""
