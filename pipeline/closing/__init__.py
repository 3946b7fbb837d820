"""The monthly close without Prefect: its steps, gates, analysis of change and published record."""
