"""From the columns of a table to the arguments of the library."""
