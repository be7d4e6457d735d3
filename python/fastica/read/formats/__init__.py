"""From a file to a table under its own column names. `load` picks the format."""
