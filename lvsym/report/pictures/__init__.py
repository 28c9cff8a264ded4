"""The drawing behind ``lvsym.plot``."""
