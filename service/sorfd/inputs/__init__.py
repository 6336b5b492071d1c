"""What a row is, and how rows of any form become the matrix that a map transforms.

This package is internal.
"""
