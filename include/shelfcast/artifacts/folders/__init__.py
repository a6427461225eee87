"""Every folder of a run, with its files and its summary, in the order of the stages.

A stage over partitions has a subfolder for each, declared as `PART_...`, and a folder for the whole run.
A change to what a finished run is read for needs a new `LAYOUT`, and an adapter in `artifacts/earlier`.
"""

LAYOUT = 3  # stamped on every run. The first two releases wrote 1 and 2.
