"""The mathematics: arrays in, arrays out. Internal; import the public names from `sorfd`."""
