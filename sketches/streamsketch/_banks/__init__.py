"""Tables of alike sketches, with a row for each group, for the daemon's panes."""
