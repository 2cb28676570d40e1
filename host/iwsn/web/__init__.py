"""Pages served to a browser, on the map that the report has too."""
