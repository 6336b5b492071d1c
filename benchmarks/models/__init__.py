"""The accuracy and the speed of `sorfd.train` and its models. See docs/models.md."""
