"""SBML and Antimony, read through libsbml and antimony (the extra ``sbml``)."""
