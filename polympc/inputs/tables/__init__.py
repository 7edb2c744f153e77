"""Tables of numbers, as spreadsheets and loggers save them: `rows` splits a file, and `table` makes sense of it."""

from polympc.inputs.tables.table import Column, Table, TableSettings

__all__ = ["Column", "Table", "TableSettings"]
