"""From bytes to columns of text, and from text to numbers, dates and periods."""
