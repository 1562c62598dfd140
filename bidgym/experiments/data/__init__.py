"""Read one numeric column of a delimited text file or an xlsx workbook as a time series."""

from bidgym.experiments.data.reader import Column, read_column

__all__ = ["Column", "read_column"]
