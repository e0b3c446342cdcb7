"""The GPU's part of the optimisers: unary costs for host cuts, and all of device cuts."""
