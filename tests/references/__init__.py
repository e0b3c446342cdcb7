"""The kernels in plain NumPy.

`energy`, `graph` and `proposals` state the optimiser's formulas. The modules that are named after a
file in kernels/stages/ have a function for each of its kernels, which takes the same arguments and
writes into the same maps.
"""
