"""The optimisers whose cuts run on the host: on its own, or with unary costs from a GPU."""
