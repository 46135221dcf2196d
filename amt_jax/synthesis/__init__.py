"""Notes to sound with exactly known timing: instruments, and the music that they play."""
