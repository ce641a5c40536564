"""The record of what each job was given: its tables, and how they are written, searched and expired."""
