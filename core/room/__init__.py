"""The room: its walls and each source's range, as one model with errors."""
