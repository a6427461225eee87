"""The structural model: a multiplicative decomposition of each series' sales.

Sales are level and trend x age x weekday x rhythm x events x yearly profile x drivers. Every term after the
level is a "factor", and `fit` estimates them one after another. These names recur throughout the package:

`sold` is units sold, and `seen` is 1 where a period was observed. Both are 0 where it is masked.

`exposure` is `seen` times the factors fitted so far, as in a Poisson model, so `sold / exposure` estimates
the level. `expected` is the exposure times a level.

`noise` is the dispersion of sales: their variance divided by their mean.

`relatives` are the groups that a series belongs to. Its estimates are shrunk toward theirs.

Arrays are periods x series, the transpose of a panel's. Sums over time then add whole rows, which is several
times as fast.
"""
