"""From the LaTeX of one display to trees, with no regard yet to what they mean."""
