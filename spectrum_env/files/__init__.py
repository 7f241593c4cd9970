"""Reading text and CSV files as people save them, and writing our own files whole."""
