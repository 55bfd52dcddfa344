"""Formats of rows and columns: CSV, edge lists, workbooks and matrices."""
