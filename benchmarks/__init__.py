"""The evidence for the library's claims; see README.rst."""
