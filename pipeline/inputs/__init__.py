"""From the run file and the files that it names to checked values."""
