"""From the bytes of a file to typed tables, with a note of whatever is wrong in them."""
