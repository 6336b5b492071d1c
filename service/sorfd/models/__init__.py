"""What is a model? A map, a linear layer on its features, and the file that holds both.

`sorfd.analysis.modelling` trains one.
"""
