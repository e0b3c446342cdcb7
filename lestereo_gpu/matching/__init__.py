"""From a pair's files or arrays through the stages to a Result."""
