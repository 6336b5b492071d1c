"""Arrow IPC and Parquet, which pyarrow reads and writes."""
