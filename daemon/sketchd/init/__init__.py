"""`sketchd init`: sample some records, work out what they are, and write a configuration."""
