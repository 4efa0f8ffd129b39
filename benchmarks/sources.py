"""Seeded sources unlike the paper's, as expressions."""

import numpy as np

KINDS = ("many lobes", "narrow and broad peaks", "touching lobes")


def random_source(seed: int) -> str:
    """The seed picks the kind in turn, and draws its numbers."""
    rng = np.random.default_rng(seed)

    def bump(height: float, width: float) -> str:
        x, y = rng.uniform(0.15, 0.85, 2)
        return f"({height:.3f}) * exp(-((x - {x:.3f})^2 + (y - {y:.3f})^2) / {width**2:.6f})"

    if seed % 3 == 0:
        (a, b) = rng.uniform(9, 22, 2)
        (c, d) = rng.uniform(0, 3, 2)
        return f"sin({a:.3f}*x + {c:.3f}) * sin({b:.3f}*y + {d:.3f}) * (2 + {bump(2, 0.4)})"
    if seed % 3 == 1:
        narrow = [
            bump(rng.choice([-1, 1]) * rng.uniform(8, 30), rng.uniform(0.02, 0.05))
            for _ in range(3)
        ]
        return " + ".join(
            [*narrow, *(bump(rng.uniform(1, 3), rng.uniform(0.15, 0.3)) for _ in range(2))]
        )
    angle = rng.uniform(0, np.pi)
    ripple = rng.uniform(3, 9)
    front = (
        f"({np.cos(angle):.3f})*(x - 0.5) + {np.sin(angle):.3f}*(y - 0.5) + 0.1*sin({ripple:.3f}*x)"
    )
    return f"tanh(30 * ({front})) * (1 + {bump(3, 0.3)} + {bump(2, 0.2)})"
