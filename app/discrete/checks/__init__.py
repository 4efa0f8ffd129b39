"""What is refused or noted before a solve, and verified after it."""
