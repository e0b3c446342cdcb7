"""What every part needs: the basic types, limits, cores and memory, and the journal."""
