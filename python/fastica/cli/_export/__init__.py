"""What ``fastica export`` writes: the `tables` of a selection, as `csv_files` or a `workbook`."""
