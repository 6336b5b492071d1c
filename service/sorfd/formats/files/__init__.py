"""What the readers of all files share, whatever their format."""
