"""Read one numeric column of a delimited text file or an xlsx workbook as a time series."""
