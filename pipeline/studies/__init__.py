"""The studies that a run file can ask for; see `pipeline.study`."""
