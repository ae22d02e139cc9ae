"""A monitor's past, as clock-aligned panes that grow coarser with age.

A pane holds a cell for each group: exact counts and times, and a sketch. A record updates one
pane, and a window is only a question asked of them. docs/architecture.md has the reasoning.
"""
