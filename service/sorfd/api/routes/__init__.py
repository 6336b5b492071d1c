"""Thin adapters between HTTP and the pipeline. Each module lists its `ENDPOINTS`."""
