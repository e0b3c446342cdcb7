"""The methods that the paper measures its own against. docs/comparators.md describes them."""
