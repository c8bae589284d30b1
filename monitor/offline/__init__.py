"""Work that needs no daemon: planning a test, and analysing, importing or exporting a file."""
