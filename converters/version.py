"""The package's version. Asking the installed metadata instead would add 20 ms to every conversion."""

VERSION = "0.2.0"
