"""What a derived field's ``transform`` may name. ``catalogue.py`` lists them."""
