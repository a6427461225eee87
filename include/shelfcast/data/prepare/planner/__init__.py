"""Read the tables that planners keep: the assortment, the overrides and the stock."""
