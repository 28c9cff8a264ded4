"""Reading notes: from LaTeX, Markdown or a notebook to passages, with macros expanded."""
