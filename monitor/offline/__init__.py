"""Between files and experiments: analysing, importing, replaying and exporting."""
