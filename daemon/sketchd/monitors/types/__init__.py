"""A file for each type of monitor."""
