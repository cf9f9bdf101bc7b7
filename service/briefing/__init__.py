"""A result in plain words, tables and charts, for the page and the report."""
