"""The encodings that a stream's records may have. ``catalogue.py`` lists them."""
