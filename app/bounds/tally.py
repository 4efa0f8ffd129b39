"""Until the driver has the new name."""

from app.protocols.bound import Bound as Bound
