"""The second pass: exact answers, in bounded memory, to hold the estimates against."""
