"""Read par and tim files as tempo2 does (Edwards, Hobbs & Manchester 2006, MNRAS 372, 1549)."""
