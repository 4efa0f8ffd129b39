"""Where does a gas plant leak, and when? Ten sensors log the methane in the air, in kg/m³, and the
table's first lines say what really happened. The source s is in kg/(m² s), on a single cell."""

from ufl import as_vector, dot, dx, grad, inner

from app import Domain, Problem, Sensors

MESH = "../meshes/yard.geo"
N = 34


def define(domain: Domain, readings: str = "leak.csv", noise: float = 1e-7) -> Problem:
    s, c, v = domain.function("s", degree=0), domain.function("c"), domain.test_function()
    time = domain.time(end=300.0, steps=30)
    wind = as_vector([0.5, 0.05])  # m/s
    mixing = 2.0  # m²/s
    height = 5.0  # m, of the layer that the gas stays in
    # Implicit Euler would smear the plume along the wind, and equal weights would let it ring.
    mean = 0.6 * c + 0.4 * time.previous(c)
    transport = mixing * inner(grad(mean), grad(v)) + dot(wind, grad(mean)) * v
    equation = ((c - time.previous(c)) / time.dt * v + transport - s / height * v) * dx
    # Each reading adds half the square of its miss, in units of the noise.
    sensors = Sensors.read(c, readings, weight=1 / (noise**2 * float(time.dt)))
    most = 5e-4  # kg/(m² s)
    # Of the signals that explain the readings, this prefers the most even one.
    cost = (s / most) ** 2 / (10 * time.dt) * dx
    return Problem(
        s,
        cost,
        K=10.0,
        bounds=(0, most),
        region="plant",
        state=c,
        equation=equation,
        state_dirichlet={"upwind": 0},
        time=time,
        sensors=sensors,
    )
