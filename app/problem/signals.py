from app.problem.time import Signal

__all__ = ["Signal"]
