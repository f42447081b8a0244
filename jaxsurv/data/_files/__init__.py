"""From a file to a frame: bytes to text, text to rows, rows to a table, cells to values."""
