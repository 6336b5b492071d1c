"""A model's answers as columns, as HTTP bodies and as tensors."""
