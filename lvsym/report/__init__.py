"""Documents, pages and plots."""
