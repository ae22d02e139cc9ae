"""Error against memory, and bound coverage, beside other libraries. Writes docs/accuracy.md."""
