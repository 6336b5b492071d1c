"""Speed, memory and accuracy measurements. docs/performance.md says how to run them."""
