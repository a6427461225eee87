"""From the forecast to purchase orders. A *line* is one series, or one item of a warehouse, with its terms.

`shelf` simulates the stock. `choice` sizes one line's order with it, and `plan` does that for all lines.
`settle` then applies what ties lines together: a warehouse, a supplier's minimum and a budget.
"""
