"""Moving the nodes, and the derivatives by their places."""
