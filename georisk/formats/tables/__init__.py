"""Tables, as delimited text or as a workbook's sheet."""
