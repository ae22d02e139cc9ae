"""The compiled loops behind the sketches."""
