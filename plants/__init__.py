"""The plants that come with cosim."""

from plants import fmu, matrix, ode, published, recording, system
from plants.fmu import *  # noqa: F403
from plants.matrix import *  # noqa: F403
from plants.ode import *  # noqa: F403
from plants.published import *  # noqa: F403
from plants.recording import *  # noqa: F403
from plants.system import *  # noqa: F403

__all__: list[str] = []
__all__ += fmu.__all__
__all__ += matrix.__all__
__all__ += ode.__all__
__all__ += published.__all__
__all__ += recording.__all__
__all__ += system.__all__
