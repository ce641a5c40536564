"""The arithmetic that takes a global field to other points. It knows no file format."""
