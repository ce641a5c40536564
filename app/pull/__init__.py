"""Pull files from sources: another AUXIP, or a web server that has a file for each date."""
