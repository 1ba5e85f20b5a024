"""Turn the recorded figures into a page and a plot."""
