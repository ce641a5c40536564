"""Files to and from other ground segments: the AUXIP listing, and pulling from sources."""
