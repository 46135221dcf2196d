"""From stored weights and audio of any length to notes."""
