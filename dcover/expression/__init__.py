"""From a Python function to a graph, its derivatives and a tape."""
