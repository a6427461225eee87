"""Read columns as text, numbers and dates, however they are spelt. What cannot be read becomes null."""
