"""A file of any size, a block at a time: its bytes, its lines and its columns."""
