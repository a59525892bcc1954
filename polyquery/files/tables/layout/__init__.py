"""Where the table is among the lines of a file, and which of them are its rows."""
