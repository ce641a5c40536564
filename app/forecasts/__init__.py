"""Join the steps of a forecast into runs, and keep track of the runs that are lost."""
