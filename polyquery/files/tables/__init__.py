"""Tables as people, spreadsheets and instruments save them."""

from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.reader import read_table, read_tables
from polyquery.files.tables.reports import describe_lines
from polyquery.files.tables.table import Table

__all__ = ["ReadOptions", "Table", "describe_lines", "read_table", "read_tables"]
