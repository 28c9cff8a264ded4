"""Models as immutable data, their readers, and the catalogue."""
