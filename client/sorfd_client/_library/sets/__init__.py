"""This folder is as deep as the library's, so that relative imports find the SDK's errors."""
