"""The eight standard classes of GKLS functions (Gaviano, Kvasov, Lera and Sergeyev, 2003).

Each function is a paraboloid on [-1, 1]^n with nine smooth wells cut into it. iOpt 0.5.0 generates
their places, radii and depths (`pip install --no-deps iOpt==0.5.0`). They are evaluated here, which
is faster and gives gradients, and each is checked against iOpt's values.
"""

import math
from dataclasses import dataclass

import numpy as np

#: Class number: variables, whether it is the hard one of its pair, and the accuracy Δ of a hit.
CLASSES = {
    1: (2, False, 1e-4),
    2: (2, True, 1e-4),
    3: (3, False, 1e-6),
    4: (3, True, 1e-6),
    5: (4, False, 1e-6),
    6: (4, True, 1e-6),
    7: (5, False, 1e-7),
    8: (5, True, 1e-7),
}


@dataclass
class Function:
    vertex: list
    #: The centre, radius and least value of each well. The first is the global minimum.
    wells: list

    def value(self, x):
        point = x.tolist()
        for well in self.wells:
            if math.dist(point, well[0]) <= well[1]:
                return self._in_well(x, *well)[0]
        return math.dist(point, self.vertex) ** 2

    def value_and_gradient(self, x):
        point = x.tolist()
        for well in self.wells:
            if math.dist(point, well[0]) <= well[1]:
                return self._in_well(x, *well)
        return math.dist(point, self.vertex) ** 2, 2 * (x - self.vertex)

    def _in_well(self, x, centre, radius, least):
        """A cubic along each ray from the centre, which meets the paraboloid smoothly."""
        offset, axis = x - centre, np.subtract(self.vertex, centre)
        t, along = math.hypot(*offset) / radius, float(offset @ axis)
        depth = float(axis @ axis) - least
        value = least + 2 * along * t * (t - 2) + t * t * (radius**2 + depth * (3 - 2 * t))
        if t == 0:
            return value, offset
        outward = 4 * along * (t - 1) / t + 2 * radius**2 + 6 * depth * (1 - t)
        return value, 2 * t * (t - 2) * axis + outward / radius**2 * offset


def generate(class_number, number):
    """Function `number`, from 1 to 100, of a class."""
    from problems.GKLS_function.gkls_function import GKLSClass, GKLSFunction

    variables, hard, _ = CLASSES[class_number]
    source = GKLSFunction()
    source.GKLS_global_value = -1.0
    source.NumberOfLocalMinima = 10
    source.SetDimension(variables)
    source.SetFunctionClass(GKLSClass.Hard if hard else GKLSClass.Simple, variables)
    source.GKLS_parameters_check()
    source.SetFunctionNumber(number)
    minima = source.GKLS_minima
    wells = list(
        zip(minima.local_min.tolist(), minima.rho.tolist(), minima.f.tolist(), strict=True)
    )
    function = Function(wells[0][0], wells[1:])
    rng = np.random.default_rng(number)
    for centre, radius, _ in wells:
        x = np.clip(centre + radius * rng.uniform(-0.5, 0.5, variables), -1, 1)
        assert math.isclose(function.value(x), source.Calculate(x), abs_tol=1e-12)
    assert np.array_equal(function.wells[0][0], source.GetOptimumPoint())
    return function
