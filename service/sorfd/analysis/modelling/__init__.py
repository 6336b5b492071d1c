"""Training a model, in two passes over rows of any number.

1. `survey` counts levels and labels, and keeps a sample.
2. `planning` chooses the encoding and the map from that sample, with the help of `scales`.
3. `sums` adds up the products of the features and the target, over all the rows.
4. `finishing` solves for the coefficients, calibrates them and writes the report.

Surveys merge and sums add up, so both passes can be shared among machines. `training` runs the four
steps in one process.
"""
