"""What every part needs at run time: limits, cores and memory, threads, and the journal."""
