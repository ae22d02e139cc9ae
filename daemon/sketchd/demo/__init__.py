"""A shop, a broker and the daemon in one process, to try sketchd with nothing else."""
