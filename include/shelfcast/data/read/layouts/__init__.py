"""Turn tables that were laid out for people, such as pivot tables, into one row per sale."""
