"""Questions that take many maps: the background's amplitude, several sources, significance."""
