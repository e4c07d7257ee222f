"""Tables in text files and workbooks: their cells, numbers, extent and headings."""
