"""What a run leaves behind: its result, its record and its folder."""
