"""report.html: a search on one page, from its record and its figures alone."""
