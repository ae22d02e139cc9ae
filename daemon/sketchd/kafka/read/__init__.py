"""Fetching records from given offsets, with no gap and no overlap."""
