"""From a user's notes to a verdict on each equation."""
