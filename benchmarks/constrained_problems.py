"""Constrained and integer problems from the literature, with their published minima.

The g problems are those of the CEC 2006 report (Liang and others). CEC's minima for equality
problems allow a violation of 1e-4; those here are for exact equality.
"""

from benchmarks.problems import PI, Problem, nothing, product


def g01(x, m):
    return 5 * sum(v - v**2 for v in x[:4]) - sum(x[4:])


def g01_limits(x, m):
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    singles = [x[9 + i] - 8 * x[i] for i in range(3)]
    return pairs + singles + [x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)]


def g04(x, m):
    return 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141


def g04_limits(x, m):
    u = 85.334407 + 0.0056858 * x[1] * x[4] + 0.0006262 * x[0] * x[3] - 0.0022053 * x[2] * x[4]
    v = 80.51249 + 0.0071317 * x[1] * x[4] + 0.0029955 * x[0] * x[1] + 0.0021813 * x[2] ** 2
    w = 9.300961 + 0.0047026 * x[2] * x[4] + 0.0012547 * x[0] * x[2] + 0.0019085 * x[2] * x[3]
    return [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g05(x, m):
    return 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3


def g05_balances(x, m):
    return [
        1000 * m.sin(-x[2] - 0.25) + 1000 * m.sin(-x[3] - 0.25) + 894.8 - x[0],
        1000 * m.sin(x[2] - 0.25) + 1000 * m.sin(x[2] - x[3] - 0.25) + 894.8 - x[1],
        1000 * m.sin(x[3] - 0.25) + 1000 * m.sin(x[3] - x[2] - 0.25) + 1294.8,
    ]


def g06_limits(x, m):
    return [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81]


def g07(x, m):
    weights, centres = (1, 4, 1, 2, 5, 7, 2, 1), (10, 5, 3, 1, 0, 11, 10, 7)
    squares = sum(w * (v - c) ** 2 for w, v, c in zip(weights, x[2:], centres, strict=True))
    return x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1] + squares + 45


def g07_limits(x, m):
    return [
        4 * x[0] + 5 * x[1] - 3 * x[6] + 9 * x[7] - 105,
        10 * x[0] - 8 * x[1] - 17 * x[6] + 2 * x[7],
        -8 * x[0] + 2 * x[1] + 5 * x[8] - 2 * x[9] - 12,
        3 * (x[0] - 2) ** 2 + 4 * (x[1] - 3) ** 2 + 2 * x[2] ** 2 - 7 * x[3] - 120,
        5 * x[0] ** 2 + 8 * x[1] + (x[2] - 6) ** 2 - 2 * x[3] - 40,
        x[0] ** 2 + 2 * (x[1] - 2) ** 2 - 2 * x[0] * x[1] + 14 * x[4] - 6 * x[5],
        0.5 * (x[0] - 8) ** 2 + 2 * (x[1] - 4) ** 2 + 3 * x[4] ** 2 - x[5] - 30,
        -3 * x[0] + 6 * x[1] + 12 * (x[8] - 8) ** 2 - 7 * x[9],
    ]


def g08(x, m):
    return -(m.sin(2 * PI * x[0]) ** 3) * m.sin(2 * PI * x[1]) / (x[0] ** 3 * (x[0] + x[1]))


def g08_limits(x, m):
    return [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2]


def g09(x, m):
    first = (x[0] - 10) ** 2 + 5 * (x[1] - 12) ** 2 + x[2] ** 4 + 3 * (x[3] - 11) ** 2
    return (
        first + 10 * x[4] ** 6 + 7 * x[5] ** 2 + x[6] ** 4 - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6]
    )


def g09_limits(x, m):
    return [
        2 * x[0] ** 2 + 3 * x[1] ** 4 + x[2] + 4 * x[3] ** 2 + 5 * x[4] - 127,
        7 * x[0] + 3 * x[1] + 10 * x[2] ** 2 + x[3] - x[4] - 282,
        23 * x[0] + x[1] ** 2 + 6 * x[5] ** 2 - 8 * x[6] - 196,
        4 * x[0] ** 2 + x[1] ** 2 - 3 * x[0] * x[1] + 2 * x[2] ** 2 + 5 * x[5] - 11 * x[6],
    ]


def g10_limits(x, m):
    return [
        0.0025 * (x[3] + x[5]) - 1,
        0.0025 * (x[4] + x[6] - x[3]) - 1,
        0.01 * (x[7] - x[4]) - 1,
        -x[0] * x[5] + 833.33252 * x[3] + 100 * x[0] - 83333.333,
        -x[1] * x[6] + 1250 * x[4] + x[1] * x[3] - 1250 * x[3],
        -x[2] * x[7] + 1250000 + x[2] * x[4] - 2500 * x[4],
    ]


def g13_balances(x, m):
    return [sum(v**2 for v in x) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1]


def g15(x, m):
    return 1000 - x[0] ** 2 - 2 * x[1] ** 2 - x[2] ** 2 - x[0] * x[1] - x[0] * x[2]


def g15_balances(x, m):
    return [x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - 25, 8 * x[0] + 14 * x[1] + 7 * x[2] - 56]


def g24_limits(x, m):
    return [
        -2 * x[0] ** 4 + 8 * x[0] ** 3 - 8 * x[0] ** 2 + x[1] - 2,
        -4 * x[0] ** 4 + 32 * x[0] ** 3 - 88 * x[0] ** 2 + 96 * x[0] + x[1] - 36,
    ]


def gear_train(x, m):
    return (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2


def pressure_vessel(x, m):
    """The two plates are x[0] and x[1] sixteenths of an inch thick."""
    shell, head, radius, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def pressure_vessel_limits(x, m):
    volume = PI * x[2] ** 2 * x[3] + 4 / 3 * PI * x[2] ** 3
    return [0.0193 * x[2] - 0.0625 * x[0], 0.00954 * x[2] - 0.0625 * x[1], 1296000 - volume]


def spring_limits(x, m):
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def _problem(name, f, bounds, fstar, inequalities=nothing, **others):
    return Problem(name, f, bounds, fstar, [], inequalities, **others)


CONSTRAINED_PROBLEMS = [
    _problem("g01", g01, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15.0, g01_limits),
    _problem(
        "g04", g04, [(78, 102), (33, 45)] + [(27, 45)] * 3, -30665.5386717833, g04_limits, rtol=1e-6
    ),
    _problem(
        "g05",
        g05,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        5126.4981096,
        lambda x, m: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
        equalities=g05_balances,
        rtol=1e-6,
    ),
    _problem(
        "g06",
        lambda x, m: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        -6961.8138755802,
        g06_limits,
        rtol=1e-6,
    ),
    _problem("g07", g07, [(-10, 10)] * 10, 24.3062090682, g07_limits),
    _problem("g08", g08, [(0, 10)] * 2, -0.0958250414, g08_limits),
    _problem("g09", g09, [(-10, 10)] * 7, 680.6300573744, g09_limits, rtol=1e-6),
    _problem(
        "g10",
        lambda x, m: x[0] + x[1] + x[2],
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
        7049.2480205287,
        g10_limits,
        rtol=1e-6,
    ),
    _problem(
        "g11",
        lambda x, m: x[0] ** 2 + (x[1] - 1) ** 2,
        [(-1, 1)] * 2,
        0.75,
        equalities=lambda x, m: [x[1] - x[0] ** 2],
    ),
    _problem(
        "g13",
        lambda x, m: m.exp(product(x)),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        0.0539498478,
        equalities=g13_balances,
    ),
    _problem("g15", g15, [(0, 10)] * 3, 961.7151721, equalities=g15_balances, rtol=1e-6),
    _problem("g24", lambda x, m: -x[0] - x[1], [(0, 3), (0, 4)], -5.5080132716, g24_limits),
    _problem(
        "spring",
        lambda x, m: (x[2] + 2) * x[1] * x[0] ** 2,
        [(0.05, 2), (0.25, 1.3), (2, 15)],
        0.0126652328,
        spring_limits,
    ),
    _problem(
        "gear_train",
        gear_train,
        [(12, 60)] * 4,
        2.7008571488865134e-12,
        integers=(0, 1, 2, 3),
        eps=1e-14,
    ),
    _problem(
        "pressure_vessel",
        pressure_vessel,
        [(1, 99)] * 2 + [(10, 200)] * 2,
        6059.7143350484,
        pressure_vessel_limits,
        integers=(0, 1),
        rtol=1e-6,
    ),
]
