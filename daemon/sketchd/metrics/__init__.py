"""Metric families, snapshots of their values, and the daemon's own series."""
