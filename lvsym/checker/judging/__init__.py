"""Proofs and witnesses, for each kind of claim."""
