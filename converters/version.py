"""Here, because asking the installed metadata would add 20 ms to every conversion."""

VERSION = "0.2.0"
