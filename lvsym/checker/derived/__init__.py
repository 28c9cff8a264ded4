"""Statements about what a topic derives: exported sheets, and quantities that notes name."""
