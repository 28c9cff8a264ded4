"""Colonies on graphs, lattices and reaction-diffusion."""
