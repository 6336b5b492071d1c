"""JSON: whole documents, and NDJSON with a row on each line."""
