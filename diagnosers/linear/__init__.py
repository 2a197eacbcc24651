"""What the families that take a linear model share."""
