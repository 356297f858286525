"""The worked example of 11_your_own_model: a hot steel ball that cools in a room."""

import numpy as np
from scipy.integrate import odeint

STEFAN_BOLTZMANN = 5.670374e-8  # W/(m² K⁴)
ZERO_CELSIUS = 273.15  # K
HEAT_CAPACITY = 15_700  # J/K for each m² of surface: a steel ball 20 mm across


def cooling(time, h, emissivity, start, room):
    """The temperature (°C) at each time (s), under convection and radiation.

    `h` is the convection coefficient in W/(m² K). `start` and `room` are in °C.
    """
    ambient = room + ZERO_CELSIUS

    def rate(state, _time):
        kelvin = state.item()
        flux = h * (kelvin - ambient) + emissivity * STEFAN_BOLTZMANN * (kelvin**4 - ambient**4)
        return -flux / HEAT_CAPACITY

    # The solver needs rising times from zero. The times asked for may be any, in any order.
    grid, position = np.unique(np.append(0.0, time), return_inverse=True)
    kelvin = odeint(rate, [start + ZERO_CELSIUS], grid, rtol=1e-6)[:, 0]
    return kelvin[position[1:]] - ZERO_CELSIUS
