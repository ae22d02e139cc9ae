"""JSON records, and the compiled scanner that reads them."""
