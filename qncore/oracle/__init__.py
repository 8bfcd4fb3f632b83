"""What a solver of a study sees of a problem, and the record of its run."""
