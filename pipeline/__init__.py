"""The run file, stages on Dask, results and the report. The only package that builds task graphs."""
