"""Tools for working on sketchd, which are not installed with it."""
