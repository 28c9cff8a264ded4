"""Derivations from the generator of the jump chain."""
