"""The seams between a problem and the methods that solve it. docs/architecture.md explains them."""
