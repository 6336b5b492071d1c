"""What makes sorfd fast: compilation, vectors, the Hadamard transform, sine, cosine and threads.

This package is internal, and nothing in it knows about specs.
"""
