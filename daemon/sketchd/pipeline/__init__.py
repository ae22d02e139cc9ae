"""From batches to reports, with no network and no clock of its own."""
