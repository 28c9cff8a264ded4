"""Exact arithmetic: deciding whether a value is zero and what sign it has, within a time limit."""
