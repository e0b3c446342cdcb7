"""The paper's formulas in plain NumPy, which the kernels are checked against."""
