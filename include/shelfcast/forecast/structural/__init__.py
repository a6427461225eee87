"""The structural model: level and trend x weekday x yearly profile x events x drivers, for each series.

Arrays in here are periods x series, the other way round from a panel's. Sums over time then run along
whole rows, which is several times as fast.
"""
