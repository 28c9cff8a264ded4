"""Argument handling for the ``lvsym`` command."""
