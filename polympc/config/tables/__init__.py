"""Tables of numbers, as spreadsheets, historians and instruments save them.

`splitting` and `workbook` give a file's rows, in which `layout` finds the `table`. `series` picks a variable's readings
from it, by column or by tag; `timekeeping` finds their clock; and `timelines` says when their run starts.
"""

from polympc.config.tables.cells import Side
from polympc.config.tables.series import DataFile, Series
from polympc.config.tables.settings import Column, Labels, TableSettings
from polympc.config.tables.table import DataTable
from polympc.config.tables.timekeeping import Timekeeper
from polympc.config.tables.timelines import Timeline

__all__ = ["Column", "DataFile", "DataTable", "Labels", "Series", "Side", "TableSettings", "Timekeeper", "Timeline"]
