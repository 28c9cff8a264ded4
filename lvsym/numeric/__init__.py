"""Numerical routes that share no code with the derivations they check."""
