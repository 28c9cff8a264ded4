"""Derivations from the rate equations."""
