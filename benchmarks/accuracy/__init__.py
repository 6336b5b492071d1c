"""The experiments of Yu et al. (2016), which draw the pictures of docs/accuracy.md."""
