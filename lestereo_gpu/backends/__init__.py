"""Where unary costs are computed."""
