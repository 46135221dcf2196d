"""`doctor` and `plan`: whether a machine can train a config, and what that will take."""
